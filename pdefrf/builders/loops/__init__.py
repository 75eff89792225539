"""Systems from what control engineers have: transfer functions, matrices, Python functions."""
