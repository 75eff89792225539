"""Nonlinear normal modes: the invariance PDE over two master states of an unforced system."""
