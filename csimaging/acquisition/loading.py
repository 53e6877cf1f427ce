"""From a file and flags to an `Acquisition`, with every check that can be made before solving."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csimaging.acquisition import cameras
from csimaging.acquisition.acquisition import Acquisition
from csimaging.acquisition.captured import captured
from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.keywords import in_python, with_keywords
from csimaging.acquisition.recorded import recorded
from csimaging.acquisition.request import ARRAY_FLAGS, Request
from csimaging.acquisition.simulated import simulated, with_simulation_warning
from csimaging.core.arrays import scene_of
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.spec import PluginSpec
from csimaging.io.captures import is_capture
from csimaging.io.read import split_argument


def load(file: str | os.PathLike[str] | ArrayLike, **flags: Any) -> Acquisition:
    """Open a camera's measurements, a capture or a picture to simulate, as the command does.

    Args:
        file: `FILE` or `FILE:VARIABLE`, or an array of measurements.
        flags: Those of `csimg reconstruct`, such as `mask="mask.mat"`, `shape=(64, 64)` or
            `operator="hadamard:order=natural"`. An array may stand for a file, and an `Operator`
            for its name.

    Returns:
        An `Acquisition`: the readings and their camera, ready to inspect or reconstruct.

    Raises:
        InputError: A file cannot be read, or the files and flags do not make a camera.

    Example:
        >>> import csimaging as cs
        >>> capture = cs.load("data/video.mat")
        >>> capture.measurements.shape, capture.operator
        ((64, 64, 2), <Cacti (64, 64, 8) → (64, 64)>)
        >>> capture.reconstruct().image.shape
        (64, 64, 16)
    """
    source = os.fspath(file) if isinstance(file, os.PathLike) else file
    try:
        found = with_keywords(acquire(source, Request.of(flags)))
    except InputError as error:
        error.args = (in_python(str(error)),)
        raise
    return replace(found, is_masked=True) if np.ma.is_masked(file) else found


def acquire(source: Any, request: Request) -> Acquisition:
    """`load`, for a request. A picture is a scene unless a flag shows it to be measurements."""
    inputs = Inputs(request)
    if names_a_capture(source):
        return captured(source, inputs)
    picker = inputs.open(source)
    is_picture = any(variable.kind for variable in picker.contents.variables.values())
    if is_picture and not request.given(*ARRAY_FLAGS, "shape", "dark", "samples"):
        return with_simulation_warning(simulated(picker, inputs))
    return recorded(picker, inputs)


def names_a_capture(source: Any) -> bool:
    if not isinstance(source, str):
        return False
    path, variable = split_argument(source)
    return variable is None and is_capture(path)


def acquire_scene(source: str, request: Request) -> Acquisition:
    """Open a picture, video or cube of any format, to simulate its measurements."""
    inputs = Inputs(request)
    return simulated(inputs.open(source), inputs)


def camera_alone(inputs: Inputs) -> PluginSpec:
    """The operator that flags describe, where there is neither a scene nor measurements."""
    named, options = inputs.operator()
    shape = options.get("shape") or getattr(options.get("mask"), "shape", ())
    clues = Clues(options=options, scene=shape, kind=scene_of(shape), notes=inputs.notes)
    camera = cameras.set_up(named or cameras.recognised(clues), clues, inputs.request)
    cameras.verify(camera, inputs)
    inputs.warn_of_unused_flags()
    return camera


def shared_files(request: Request) -> list[str]:
    """Open and list the files that flags name, so that a bad one stops a batch at its start."""
    inputs = Inputs(request)
    inputs.operator()
    inputs.variable("truth")
    inputs.dark()
    inputs.wavelengths(None)
    return inputs.files
