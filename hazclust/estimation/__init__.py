"""From a likelihood to a `Fit`: its maximum, the loop with the graph, and the covariance."""
