"""Convert an acquisition to a capture and back, checking that the operator is the same."""

import math
import os
import re
from enum import Enum
from pathlib import Path
from typing import Any, NoReturn
from weakref import WeakValueDictionary

import numpy as np

from csimaging.acquisition.acquisition import Acquisition
from csimaging.acquisition.fingerprint import fingerprint, matches
from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.request import ARRAY_FLAGS, NOISE_FLAGS, check_scene
from csimaging.acquisition.truth import finished
from csimaging.core import registry
from csimaging.core.arrays import describe
from csimaging.core.errors import CsimagingError, InputError
from csimaging.core.operator import Operator
from csimaging.core.options import Option
from csimaging.core.spec import PluginSpec
from csimaging.io.captures import Capture, read_capture
from csimaging.recon.result import SaveSettings

_WORD = re.compile(r"([\w+-]|(?<=\d)\.(?=\d))*")
_FREE_SIZE, _LEAST_RATIO = 2**22, 1e-4
"""A header that claims more scene values than this must have at least this sampling ratio."""
_matching: WeakValueDictionary[tuple[float, ...], Operator] = WeakValueDictionary()


def capture_of(acquisition: Acquisition, snr: float | None) -> Capture:
    """Simulate every snapshot."""
    plugin, options = acquisition.camera.plugin, _storable(acquisition.camera)
    white, bits, wavelengths, _ = acquisition.saving
    parts = [acquisition.read(index) for index in range(acquisition.snapshots)]
    capture = Capture(
        operator=plugin.name,
        package=plugin.package,
        package_version=plugin.version,
        options=options,
        fingerprint=fingerprint(acquisition.operator),
        shape=tuple(map(int, acquisition.scene_shape)),
        kind=acquisition.kind,
        data_range=acquisition.data_range or 1.0,
        nonnegative=white is not None,
        bits=bits,
        channels=acquisition.camera.channels,
        wavelengths=None if wavelengths is None else wavelengths.tolist(),
        snr=None if snr == math.inf else snr,
        snapshots=acquisition.snapshots,
        measurements=np.stack(parts, axis=-1) if acquisition.snapshots > 1 else parts[0],
    )
    _check_size(capture)
    return capture


def captured(source: str, inputs: Inputs) -> Acquisition:
    fixed = ("operator", "ratio", "seed", *NOISE_FLAGS, "shape", "samples", "dark", *ARRAY_FLAGS)
    inputs.request.refuse(fixed, f"{source} is a capture, which describes its own camera")
    capture = read_capture(Path(source))
    inputs.open(source)
    try:
        camera = _rebuilt(capture)
    except InputError as error:
        raise InputError(f"Cannot use the capture {source}. {error}") from None
    first = capture.snapshot(0)  # Damage shows when it is unpacked.
    acquisition = Acquisition(
        source=source,
        origin="capture",
        camera=camera,
        kind=capture.kind,
        snapshots=capture.snapshots,
        read=lambda at: np.array(capture.snapshot(at) if at else first, camera.built.dtype),
        data_range=capture.data_range,
        saving=SaveSettings(capture.data_range if capture.nonnegative else None, capture.bits),
    )
    if (wavelengths := inputs.wavelengths(None)) is None and capture.wavelengths:
        wavelengths = np.array(capture.wavelengths)
    return finished(acquisition, inputs, inputs.variable("truth"), wavelengths)


def _storable(camera: PluginSpec) -> dict[str, Any]:
    """The options, with the defaults spelled out so that a later change of them does no harm."""
    options = {}
    for name, option in camera.plugin.options().items():
        value = camera.options.get(name, option.default)
        value = str(value.value) if isinstance(value, Enum) else value
        value = value.item() if isinstance(value, np.generic) else value
        try:
            _restored(option, value)
        except InputError:
            if name in camera.options:
                raise
        else:
            options[name] = value
    return options


def _restored(option: Option, value: Any) -> Any:
    """The option's value, unless it might lead the operator to a file."""

    def refuse(_: object = None) -> NoReturn:
        raise InputError(
            f"A capture holds numbers, arrays and single words, and never the name of a file, so "
            f"it cannot give the option {option.name} the value {value!r}. An operator can take "
            "data as an option of type numpy.ndarray."
        )

    kinds = set(re.split(r" \| | or ", option.expects)) - {"none"}
    if value is None:
        return None
    if isinstance(value, str):
        parsed = option.parse(value, refuse)
        harmless = value in kinds or (_WORD.fullmatch(value) and not os.path.lexists(value))
        return parsed if harmless and not isinstance(parsed, os.PathLike) else refuse()
    items = value if isinstance(value, tuple | list) else [value]
    numeric = all(isinstance(item, int | float) and abs(item) < math.inf for item in items)
    fits = (numeric or hasattr(value, "ndim")) and not kinds <= {"a path", "text"}
    return value if fits else refuse()


def _is_default(value: Any, option: Option | None) -> bool:
    comparable = option and type(value) is type(option.default) and not hasattr(value, "ndim")
    return bool(option and comparable and value == option.default)


def _rebuilt(capture: Capture) -> PluginSpec:
    _check_size(capture)
    camera = PluginSpec.parse("operator", _installed(capture))
    declared = camera.plugin.options()
    options = {
        key: _restored(declared[key], value) if key in declared else value
        for key, value in capture.options.items()
    }
    unusual = {k: value for k, value in options.items() if not _is_default(value, declared.get(k))}
    camera = PluginSpec("operator", camera.name, unusual, channels=capture.channels)
    try:
        operator = camera.built
        sensor = (*operator.output_shape, *[capture.snapshots][: capture.snapshots > 1])
        same = (tuple(operator.input_shape), sensor) == (capture.shape, capture.measurements.shape)
        same = same and _verified(operator, capture.fingerprint)
    except CsimagingError:
        raise
    except Exception as error:  # An operator may answer nonsense with an error of any type.
        raise InputError(
            f"Its options do not build an operator ({error}). Make it again."
        ) from error
    if not same:
        raise InputError(
            f"The installed operator {camera.name} does not match the capture's fingerprint, so "
            "the result would be wrong. The file was altered, or the operator has changed: use "
            f"{capture.package} {capture.package_version}, which made it, or make it again."
        )
    return camera


def _verified(operator: Operator, stored: list[float]) -> bool:
    """The captures of a batch mostly share their operator, which is then probed once."""
    claim = id(operator), *stored
    if claim not in _matching and matches(operator, stored):
        _matching[claim] = operator
    return claim in _matching


def _installed(capture: Capture) -> str:
    """The operator's name. The package that made the capture wins over a namesake."""
    namesakes = [p for p in registry.installed("operator") if p.name == capture.operator]
    if not namesakes:
        raise InputError(
            f"It needs the operator {capture.operator!r}, which is not installed. It was made "
            f"with the package {capture.package!r}; install that if you trust it."
        )
    plugin = max(namesakes, key=lambda plugin: plugin.package == capture.package)
    return f"{plugin.package}/{plugin.name}"


def _check_size(capture: Capture) -> None:
    check_scene(capture.shape)
    size = math.prod(capture.shape)
    count = math.prod(capture.measurements.shape) // capture.snapshots
    shape = capture.shape
    axes = {"signal": [len(shape)], "grey": [2], "video": [3, 4]}.get(capture.kind, [3])
    stated = (
        *np.atleast_1d(capture.options.get("shape", shape)),
        *filter(None, [capture.channels]),
    )
    if len(shape) not in axes or ("shape" in capture.options and stated != shape):
        raise InputError("Its header contradicts itself on the scene's shape. Make it again.")
    if size > _FREE_SIZE and count < _LEAST_RATIO * size:
        raise InputError(
            f"{count} measurements are too few for a scene of {describe(capture.shape)}. "
            f"A capture of that size needs a ratio of {_LEAST_RATIO} or more."
        )
