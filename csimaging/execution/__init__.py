"""Solves tasks in this process or on workers, with tiling and Ctrl-C."""
