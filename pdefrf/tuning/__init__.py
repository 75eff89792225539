"""Performance measures, their gradients, and the search for the best parameters."""
