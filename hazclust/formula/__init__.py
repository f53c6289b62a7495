"""R's formula syntax: parsing, expanding the terms and evaluating them."""
