"""From columns to the outcome, the groups and the design; and the coding of new rows."""
