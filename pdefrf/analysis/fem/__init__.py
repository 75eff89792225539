"""The drivers of the finite elements. Importing them loads DOLFINx."""
