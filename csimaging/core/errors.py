"""The few errors and the one warning that the library raises, and their sentences."""


class CsimagingError(Exception):
    """Base of every error that the library raises on purpose."""


class InputError(CsimagingError, ValueError):
    """Data, a file or an option cannot be used. The message names the cause and the remedy."""


class PluginError(CsimagingError):
    """An installed plugin cannot be loaded, or breaks its contract."""


class DivergenceError(CsimagingError, ArithmeticError):
    """The iteration ran away from the measurements, so there is no image to return."""


class DataWarning(UserWarning):
    """The reconstruction goes on, but something in the data deserves a look."""


class Correction(str):
    """Among the sentences of `Result.warnings`, one that reports a fault as corrected."""


def prefixed(prefix: str, sentence: str) -> str:
    """The sentence after a prefix, such as its file's name. A `Correction` stays one."""
    return type(sentence)(f"{prefix}{sentence}")


def labelled(sentence: str) -> str:
    """The sentence as people are shown it."""
    return f"{'Corrected' if isinstance(sentence, Correction) else 'Warning'}: {sentence}"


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
