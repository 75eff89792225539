"""A user's DOLFINx model as a structure, and its condensation to a few nonlinear coordinates."""
