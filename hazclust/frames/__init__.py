"""Any table as typed columns."""
