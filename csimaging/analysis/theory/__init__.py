"""The convergence theory of GAP and AIT, after Yuan, Jiang and Wilford.

Every function that takes an operator also takes a matrix, or a SciPy or PyLops linear operator.
"""

from csimaging.analysis.theory._bounds import Bound, bounds
from csimaging.analysis.theory._constants import Eigenvalues, Rip, eigenvalues, rip_constant
from csimaging.analysis.theory._guarantees import Guarantee, guarantees
from csimaging.analysis.theory._noise import estimate_noise

__all__ = [
    "Bound",
    "Eigenvalues",
    "Guarantee",
    "Rip",
    "bounds",
    "eigenvalues",
    "estimate_noise",
    "guarantees",
    "rip_constant",
]
