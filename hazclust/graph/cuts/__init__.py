"""Cutting a line of scores into intervals, and judging the cuts."""
