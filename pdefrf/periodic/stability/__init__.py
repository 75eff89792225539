"""Floquet multipliers of periodic solutions, whichever solver found them."""
