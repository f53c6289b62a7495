"""Warnings of data that the model may not suit."""
