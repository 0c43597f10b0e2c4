"""Where to start the local solvers."""
