"""Simulated cohorts. None of them holds a real patient."""

from hazclust.datasets._simulate import simulate_heart_failure, simulate_paper

__all__ = ["simulate_heart_failure", "simulate_paper"]
