"""Summaries, tables and plots. They present statistics and compute none."""
