"""What is known of the scene beside its measurements: the truth, and a cube's wavelengths."""

from dataclasses import replace
from typing import Any

import numpy as np

from csimaging.acquisition.acquisition import Acquisition
from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.layouts import Layout, scenes_in
from csimaging.core.arrays import Array, describe, finite_array, length
from csimaging.core.errors import InputError
from csimaging.io.display import natural_range
from csimaging.io.variables import Variable

_RANGE_SAMPLES = 8
"""The data range comes from this many snapshots, spread over the file."""
_LEAST_NM = 20
"""Wavelengths below this are in µm, or in m."""
_UNIT_TOLERANCE = 1.5
"""Warn of mismatched units if ‖y‖ and ‖A·truth‖ differ by this factor or more."""


def finished(
    acquisition: Acquisition,
    inputs: Inputs,
    truth: Variable | None,
    wavelengths: Array | tuple[float, float] | None,
) -> Acquisition:
    """The acquisition with its truth and wavelengths, and the notes and warnings so far.

    A truth or wavelengths that do not fit are an error if a flag gave them, and otherwise are
    left out with a warning.
    """
    for flag, given, add, loss in (
        ("wavelengths", wavelengths, _with_wavelengths, "The wavelengths are not used."),
        ("truth", truth, _scored, "Nothing is scored."),
    ):
        try:
            acquisition = acquisition if given is None else add(acquisition, given, inputs)
        except InputError as error:
            if inputs.request.given(flag):
                raise
            inputs.warnings.append(f"{loss} {error}")
    inputs.warn_of_unused_flags()
    return replace(
        acquisition,
        request=inputs.request,
        saving=acquisition.saving._replace(inputs=tuple(inputs.files)),
        variables=tuple(inputs.variables),
        notes=tuple(dict.fromkeys(inputs.notes)),
        warnings=tuple(inputs.warnings),
    )


def _with_wavelengths(acquisition: Acquisition, given: Any, inputs: Inputs) -> Acquisition:
    shape = acquisition.scene_shape
    if len(shape) != 3 or acquisition.operator.scene == "video":
        raise InputError(
            f"Wavelengths belong to a spectral cube, but the result is a {describe(shape)} "
            f"{acquisition.kind} scene. Check --operator and --shape."
        )
    bands = np.linspace(given[0], given[1], shape[2]) if isinstance(given, tuple) else given
    bands = finite_array(bands, "list of wavelengths", np.float64)
    if bands.shape != shape[2:] or bands.min() <= 0 or len(np.unique(bands)) < len(bands):
        raise InputError(
            f"The cube has {shape[2]} bands, and needs as many different, positive wavelengths "
            f"in nm, not {bands.size} from {bands.min():g} to {bands.max():g}."
        )
    if bands.max() < _LEAST_NM:
        bands = bands * (unit := 1e9 if bands.max() < 1e-3 else 1e3)
        inputs.notes.append(f"Took the wavelengths to be in {'m' if unit > 1e3 else 'µm'}.")
    saving = acquisition.saving._replace(wavelengths=bands)
    return replace(acquisition, kind="spectral", saving=saving)


def _scored(acquisition: Acquisition, truth: Any, inputs: Inputs) -> Acquisition:
    layout = scenes_in(truth, acquisition.scene_shape, acquisition.kind == "video")
    if layout is None or (
        layout.parts > 1 and acquisition.snapshots == 1 and acquisition.kind != "video"
    ):
        raise InputError(
            f"The truth in {truth.path} is {describe(truth.shape)}, but the result is "
            f"{describe(acquisition.scene_shape)}. Name the right one with --truth "
            "FILE:VARIABLE, or correct --shape."
        )
    scored = min(layout.parts, acquisition.snapshots)

    def read(index: int) -> Array | None:
        return finite_array(layout.read(index), "truth") if index < scored else None

    peak = 2.0**truth.bits - 1 if truth.bits else _range(layout, scored)
    inputs.notes += layout.notes
    if layout.parts != acquisition.snapshots:
        inputs.notes.append(
            f"Snapshots: {acquisition.snapshots} measured, {layout.parts} with truth, "
            f"the first {scored} scored."
        )
    _check_units(acquisition, finite_array(layout.read(0), "truth"), inputs)
    return replace(acquisition, read_truth=read, data_range=acquisition.data_range or peak)


def _range(layout: Layout, count: int) -> float:
    samples = np.unique(np.linspace(0, count - 1, _RANGE_SAMPLES).astype(int)).tolist()
    parts = (finite_array(layout.read(index), "truth") for index in samples)
    return natural_range(np.array([(part.min(), part.max()) for part in parts]))


def _check_units(acquisition: Acquisition, truth: Array, inputs: Inputs) -> None:
    y = acquisition.read(0)
    usable = np.isfinite(y)
    measured, expected = length(y[usable]), length(acquisition.operator.forward(truth)[usable])
    if not expected or 1 / _UNIT_TOLERANCE < measured / expected < _UNIT_TOLERANCE:
        return
    inputs.warnings.append(
        f"The measurements are {measured / expected:.3g} times what the truth would give, so PSNR "
        "and SSIM mean little. Bring the truth, the mask and the measurements to the same units."
    )
