"""Checks of the model, and descriptions of the clusters."""
