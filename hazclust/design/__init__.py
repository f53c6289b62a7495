"""From a formula and a table to a `Cohort` and its `Schema`."""
