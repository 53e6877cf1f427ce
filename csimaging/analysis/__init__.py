"""The paper's convergence theory, its experiments, and the data behind charts."""
