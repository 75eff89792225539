"""Long runs of a forced system: Poincaré sections and Lyapunov exponents."""
