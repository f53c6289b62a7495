"""The former home of `calibration`."""

from hazclust.report.plots.checks import calibration as calibration
