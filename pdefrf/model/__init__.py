"""A model as SymPy expressions, and the numerical forms derived from them."""
