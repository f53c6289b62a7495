"""Cutting the sorted risk scores into intervals, and judging the cuts."""
