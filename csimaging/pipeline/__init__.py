"""Composes an operator, a prior and a solver into a reconstruction."""
