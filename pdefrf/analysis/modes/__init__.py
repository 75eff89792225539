"""The parts of `pdefrf.normal_mode`."""
