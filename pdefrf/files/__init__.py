"""Reading models, and writing and reading results."""
