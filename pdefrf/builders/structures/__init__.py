"""Linear structures with local nonlinear forces: elements, reduction and coupling."""
