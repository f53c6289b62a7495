"""Every public method, under every model feature and every harmless change to the input."""
