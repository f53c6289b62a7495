"""How much the groups differ, and how each compares with the others."""
