"""Delays in the integrator, as histories that are made longer until two results agree."""
