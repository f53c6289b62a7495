"""Simulated cohorts. None of them holds a real patient."""

from hazclust.datasets._heart_failure import simulate_heart_failure
from hazclust.datasets._paper import simulate_paper

__all__ = ["simulate_heart_failure", "simulate_paper"]
