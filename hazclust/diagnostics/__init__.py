"""Checks of the model, and of its predictions."""
