"""Subsampled Fourier sensing, for MRI-style and Fourier single-pixel imaging."""

from csimaging_fourier.operator import Fourier

__all__ = ["Fourier"]
