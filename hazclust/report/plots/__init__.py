"""Plots. Importing any module here imports matplotlib, so callers import them late."""
