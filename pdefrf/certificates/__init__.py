"""Proofs of convergence: bounds on slopes, and criteria for the loop that they close."""
