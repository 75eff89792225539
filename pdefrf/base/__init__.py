"""What every layer shares: errors, statuses, checks of arguments, safe writes, MPI and tables."""
