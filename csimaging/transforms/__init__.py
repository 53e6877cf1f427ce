"""The built-in priors, one a file, each compiled kernel beside its prior."""
