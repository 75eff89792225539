"""Measured frequency responses: their files, and the rational fit that stands for them."""
