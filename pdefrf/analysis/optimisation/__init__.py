"""The parts of `pdefrf.tune`: the problem, its trial points, the search and the result."""
