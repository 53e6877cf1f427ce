"""Conformance checks for plugins: call one from a test, or run `csimg plugins check NAME`.

Each takes an installed plugin's `NAME` or `NAME:key=value,...`, or a class, and further options
for its constructor. It raises `PluginError` with every failure and what to fix, or `InputError`
if the options do not build the plugin.
"""

from typing import Any

from csimaging.core.errors import PluginError
from csimaging.core.operator import Operator
from csimaging.core.prior import Denoiser
from csimaging.core.registry import Kind
from csimaging.core.solver import Solver
from csimaging.testing._run import run_checks

__all__ = ["check_operator", "check_solver", "check_transform"]


def check_operator(plugin: str | type[Operator], /, **options: Any) -> None:
    """Check an operator on several small scenes, or on the `shape`, `mask` or `matrix` given.

    Args:
        plugin: An installed plugin's name, or its class.
        options: Further arguments for its constructor.

    Returns:
        None if every check passes. Otherwise it raises `PluginError`.

    Example:
        >>> check_operator("block", size=8)
    """
    _require("operator", plugin, options)


def check_transform(plugin: str | type[Denoiser], /, **options: Any) -> None:
    """Check a transform or denoiser on a grey image, a colour image and a video.

    Args:
        plugin: An installed plugin's name, or its class.
        options: Further arguments for its constructor.

    Returns:
        None if every check passes. Otherwise it raises `PluginError`.

    Example:
        >>> check_transform("wavelet", name="haar")
    """
    _require("transform", plugin, options)


def check_solver(plugin: str | type[Solver], /, **options: Any) -> None:
    """Check a solver on a signal with 8 non-zero samples in 256, from 128 measurements.

    Args:
        plugin: An installed plugin's name, or its class.
        options: Further arguments for its constructor.

    Returns:
        None if every check passes. Otherwise it raises `PluginError`.

    Example:
        >>> check_solver("gap", sparsity=8)
    """
    _require("solver", plugin, options)


def _require(kind: Kind, plugin: str | type, options: dict[str, Any]) -> None:
    outcomes = run_checks(kind, plugin, options)
    if failures := [f"{o.check}: {o.detail}" for o in outcomes if o.status == "failed"]:
        name = plugin if isinstance(plugin, str) else plugin.__name__
        raise PluginError("\n- ".join([f"The {kind} {name} breaks its contract.", *failures]))
