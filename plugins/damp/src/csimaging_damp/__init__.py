"""Denoising approximate message passing."""

from csimaging_damp.solver import Damp

__all__ = ["Damp"]
