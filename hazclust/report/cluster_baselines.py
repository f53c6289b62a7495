"""The former home of `with_clusters`."""

from hazclust.report.summarise import with_clusters as with_clusters
