"""`pdefrf.load`, which rebuilds any result from its .npz file."""
