"""Moved to baselines.py."""

from hazclust.clusters.baselines import common_baseline_test, why_no_test

__all__ = ["common_baseline_test", "why_no_test"]
