"""Two levels of frailty: one quadrature over the outer one, on top of the log moments."""
