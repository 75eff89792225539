"""The parts of `pdefrf.Measure`: its terms, their gains and their derivatives."""
