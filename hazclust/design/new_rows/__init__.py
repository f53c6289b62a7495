"""Other data, coded as those of the fit were."""
