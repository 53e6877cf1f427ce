"""Metrics, and the theory and experiments of the paper."""
