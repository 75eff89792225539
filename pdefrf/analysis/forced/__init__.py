"""The parts of `pdefrf.solve` and `pdefrf.sweep`."""
