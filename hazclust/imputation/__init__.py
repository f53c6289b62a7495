"""Pooling the fits to several imputations."""
