"""The former home of `incidence`."""

from hazclust.report.plots.survival import incidence as incidence
