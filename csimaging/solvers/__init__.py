"""The built-in solvers, one a file: the mathematics only."""
