"""The former home of `cluster_curves`."""

from hazclust.report.plots.clusters import cluster_curves as cluster_curves
