"""Seeded random models, against references that share no code with pdefrf. See docs/accuracy.md."""
