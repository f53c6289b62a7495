"""Baseline hazards, a small class each."""
