"""Finite-element results against motions that are computed without finite elements."""
