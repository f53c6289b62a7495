"""The marginal likelihood with a step function for the baseline."""
