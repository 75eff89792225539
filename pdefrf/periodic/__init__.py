"""Periodic solutions in the time domain. Nothing here needs or imports the PDE."""
