"""A result as one HTML file, to explore without a network or a server."""
