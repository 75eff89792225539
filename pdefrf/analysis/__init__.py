"""The questions that users ask, answered with the PDE and the periodic solvers."""
