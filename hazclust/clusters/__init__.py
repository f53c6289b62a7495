"""Describing, checking and using fitted clusters."""
