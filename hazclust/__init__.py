"""Shared-frailty survival models with risk clusters."""

__version__ = "0.1.0"
