"""Path following: a first orbit, the branch through it, and its bifurcations."""
