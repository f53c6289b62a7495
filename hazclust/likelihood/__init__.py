"""The marginal log-likelihood, with its score and Hessian."""
