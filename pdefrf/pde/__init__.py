"""The invariant-manifold PDE: meshes, forms, solvers and surfaces."""
