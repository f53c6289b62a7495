"""Each column's role in a model, and the rows that it uses."""
