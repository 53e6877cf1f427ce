"""The built-in priors, one a module. A prior with compiled kernels has a folder for them."""
