"""Moved to baselines.py."""

from hazclust.clusters.baselines import curves_by_cluster

__all__ = ["curves_by_cluster"]
