"""The bootstrap and cross-validation, and the running of their jobs."""
