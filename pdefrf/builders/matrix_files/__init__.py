"""Matrices as other programs export them: one module for each format, listed in `formats`."""
