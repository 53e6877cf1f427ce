"""Plots and self-contained HTML pages. Matplotlib is loaded only when something is drawn."""
