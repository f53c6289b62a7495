"""The methods of the results, as a mixin for each topic."""
