"""Orbits of the unforced system, whose period is unknown: limit cycles and backbones."""
