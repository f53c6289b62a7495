"""Neighbour graphs and clusters of one score per patient. Nothing here knows of survival."""
