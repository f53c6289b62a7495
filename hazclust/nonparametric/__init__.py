"""Estimates that need no model."""
