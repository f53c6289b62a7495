"""Plain numerics, which know nothing of survival."""
