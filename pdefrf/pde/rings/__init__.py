"""Solves on rings of equal sectors, and the fast path that their symmetry allows."""
