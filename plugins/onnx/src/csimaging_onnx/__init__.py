"""A trained denoiser from an ONNX file, as a prior."""

from csimaging_onnx.denoiser import OnnxDenoiser

__all__ = ["OnnxDenoiser"]
