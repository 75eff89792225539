"""Searches for steady states and bifurcations that need no guess."""
