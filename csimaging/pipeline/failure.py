"""How a failure is put to the user."""

from csimaging.core.errors import CsimagingError


def explain(error: Exception) -> str:
    """An error as a sentence for the user."""
    if isinstance(error, CsimagingError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The run ran out of memory. Use a smaller scene, or a lighter operator or transform."
    return (
        f"The run failed unexpectedly ({type(error).__name__}: {error}). "
        "Set CSIMG_DEBUG=1 to see where."
    )
