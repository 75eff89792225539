"""Curved triangles as plain arrays, made by Gmsh or read from its files."""
