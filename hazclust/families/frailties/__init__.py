"""Frailty distributions, a small class each."""
