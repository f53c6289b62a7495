"""Statistics computed from a fit: tests, intervals, predictions, diagnostics, resampling."""
