"""Which installed camera the files belong to, and how it is set up for them.

Each camera knows its own conventions: see `Operator.fits_files` and `Operator.infer_options`.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from csimaging.acquisition.fingerprint import fingerprint, matches
from csimaging.acquisition.inputs import Inputs, Options
from csimaging.acquisition.layouts import Layout
from csimaging.acquisition.request import ARRAY_FLAGS, NOISE_FLAGS, Request, check_scene
from csimaging.core import registry
from csimaging.core.arrays import Shape, describe, squeezed
from csimaging.core.clues import Clues
from csimaging.core.errors import CsimagingError, InputError
from csimaging.core.hooks import optional_method
from csimaging.core.spec import PluginSpec

Fit = Callable[[PluginSpec], tuple[PluginSpec, Layout]]
"""Sets a camera up for the files and finds its snapshots there, or raises InputError."""

_DECISIVE_DB = 6.0
"""The dB by which a camera must predict better. Each has its own prior, which is worth up to 4."""


def recognised(clues: Clues, check: Fit | None = None) -> PluginSpec:
    """The camera that claims the files. If several do, the readings decide.

    Where they cannot, a built-in wins, so that installing a plugin takes no files away from it.
    """
    claiming = (camera for camera in _installed(True) if _claims(camera, clues))
    # Without arrays there is one built-in for each kind of scene, so the rest need not load.
    claims = built_in = list(islice(claiming, None if clues.arrays else 1))
    if not built_in:
        claims = [camera for camera in _installed(False) if _claims(camera, clues)]
    elif check and (rivals := _fitting(_installed(False), check, clues)):
        claims = _fitting(built_in, check) + rivals
    if len(claims) == 1:
        return claims[0]
    if claims and check and (best := _best_predicting(claims, check, claims[0] in built_in)):
        others = " or ".join(f"--operator {it.name}" for it in claims if it is not best)
        clues.notes.append(f"Took the camera to be {best.name}. The files also fit {others}.")
        return best
    if len(built_in) == 1 and built_in[0] in claims:
        return built_in[0]
    if claims:
        raise InputError(
            f"{_files(clues)} fit more than one camera. Name yours, and give --shape if it is not "
            f"plain.{_listing(claims)}"
        )
    fitting = alternatives(clues, check) if check else []
    offer = "These would fit, if named" if fitting else "Check the files. These take such arrays"
    raise InputError(
        f"{_files(clues)} fit no camera. To simulate a capture of a scene, use csimg sense. "
        f"{offer}:{_listing(fitting or _takers(clues))}"
    )


def alternatives(clues: Clues, check: Fit) -> list[PluginSpec]:
    """The cameras that take the user's arrays, and pass the `check`."""
    return _fitting(_takers(clues), check) if clues.arrays else []


def _fitting(
    cameras: Iterable[PluginSpec], check: Fit, claimed: Clues | None = None
) -> list[PluginSpec]:
    """Those that pass the `check`, and claim the files if those are given."""
    fitting = []
    for camera in cameras:
        with suppress(Exception):  # A third-party camera may refuse with an error of any type.
            if claimed is None or _claims(camera, claimed):
                check(camera)
                fitting.append(camera)
    return fitting


def inferred(camera: PluginSpec, clues: Clues) -> Options:
    return dict(optional_method(camera.plugin_class, "infer_options")(clues))


def set_up(camera: PluginSpec, clues: Clues, request: Request) -> PluginSpec:
    """The camera with the user's options and those that it infers, if it takes every flag."""
    for key in (*ARRAY_FLAGS, "ratio", *(() if request.given(*NOISE_FLAGS) else ("seed",))):
        if not camera.takes(key):
            request.refuse((key,), f"the operator {camera.name} takes no {key}")
    found = inferred(camera, clues)
    rearranged = {key: found[key] for key in clues.arrays & found.keys()}
    options = found | dict(clues.options) | rearranged
    if "shape" in options:
        check_scene(options["shape"])
    return camera.with_options(**options)


def verify(camera: PluginSpec, inputs: Inputs) -> None:
    """Build the operator, and check that --shape, --ratio and --seed had their effect."""
    request, operator = inputs.request, camera.built
    scene = tuple(operator.input_shape)
    if not camera.takes("shape") and request.shape not in (None, scene):
        raise InputError(
            f"The operator {camera.name} sees a scene of {describe(scene)}, whatever --shape "
            "says. Leave it out."
        )
    if camera.options.keys() <= {"shape", "ratio", "seed"}:
        return  # Nothing could override them, and a second dense matrix would be costly.
    if request.ratio is not None and math.prod(operator.output_shape) > 16:
        other = _varied(camera, ratio=request.ratio / 4)
        if other and other.output_shape == operator.output_shape:
            request.refuse(("ratio",), "the operator's other options fix its measurements")
    if request.seed is not None and not request.given(*NOISE_FLAGS):
        other = _varied(camera, seed=request.seed + 1)
        if other and matches(other, fingerprint(operator)):
            inputs.warnings.append("--seed has no effect: nothing in this camera is random.")


def upright(options: Options, readings: Shape, sensor: Shape, notes: list[str]) -> Options:
    """The options, with a mask's frames on its last axis and a matrix's readings on its first.

    A stack of patterns becomes a matrix, and gives the scene's shape.
    """
    options = dict(options)
    if isinstance(mask := options.get("mask"), np.ndarray):
        options["mask"] = mask = mask.squeeze() if mask.ndim > 2 else mask
        frames_first = mask.ndim == 3 and mask.shape[1:] in (sensor[:2], sensor[-2:])
        if frames_first and mask.shape[:2] != sensor[:2]:
            notes.append("Took the mask's first axis to count its frames or bands.")
            options["mask"] = np.ascontiguousarray(np.moveaxis(mask, 0, -1))
    if getattr(matrix := options.get("matrix"), "ndim", 0):
        assert matrix is not None
        if _counts_last(matrix.shape, readings, options.get("shape", ())):
            notes.append("Took the matrix's last axis to count the readings.")
            matrix = matrix.T if matrix.ndim == 2 else np.moveaxis(matrix, -1, 0)
        if matrix.ndim > 2 and 0 < len(readings) <= 2:
            options.setdefault("shape", matrix.shape[1:])
        options["matrix"] = matrix if matrix.ndim <= 2 else matrix.reshape(len(matrix), -1)
    return options


def _best_predicting(cameras: list[PluginSpec], fit: Fit, built_in: bool) -> PluginSpec | None:
    """The camera that predicts held-out readings clearly best. None if some cannot be tried.

    In a tie it is the first, if that is `built_in`: video is more common than spectra.
    """
    from csimaging.recon.validation import Candidate, compare

    try:
        trials = [Candidate(layout.read(0), it.built) for it, layout in map(fit, cameras)]
    except InputError:
        return None
    if len({trial.folds.size for trial in trials}) > 1:
        return None
    for camera, trial in zip(cameras, trials, strict=True):
        results = (compare(it, trial) for it in trials if it is not trial)
        if all(it.is_clearly_better and it.gain_db > _DECISIVE_DB for it in results):
            return camera
    return cameras[0] if built_in else None


def _counts_last(matrix: Shape, readings: Shape, scene: Shape) -> bool:
    """Whether the matrix has one entry of its last axis for each reading, not of its first."""
    sides = squeezed(readings)
    if matrix[0] in readings or not sides:
        return False
    if len(matrix) == 3 and len(sides) <= 2:  # The scan may have stopped early.
        return matrix[-1] in sides or matrix[0] < max(sides) < matrix[-1]
    return matrix[-1] in readings and (len(sides) != 2 or matrix[0] == math.prod(scene[:2]))


def _installed(built_in: bool) -> Iterator[PluginSpec]:
    """The operators that can be loaded. `csimg plugins list` shows the broken ones."""
    for plugin in registry.installed("operator"):
        if (plugin.package == "csimaging") == built_in:
            with suppress(CsimagingError):
                plugin.load()
                yield PluginSpec.of_plugin(plugin, {})


def _claims(camera: PluginSpec, clues: Clues) -> bool:
    cls = camera.plugin_class
    return "fits_files" in vars(cls) and bool(optional_method(cls, "fits_files")(clues))


def _takers(clues: Clues) -> list[PluginSpec]:
    cameras = (*_installed(True), *_installed(False))
    return [camera for camera in cameras if all(map(camera.takes, clues.arrays))]


def _files(clues: Clues) -> str:
    arrays = [f"a {name} of {describe(clues.options[name].shape)}" for name in sorted(clues.arrays)]
    what = "Measurements" if clues.readings else "A scene"
    return " and ".join([f"{what} of {describe(clues.readings or clues.scene)}", *arrays])


def _listing(cameras: list[PluginSpec]) -> str:
    summaries = ((inspect.getdoc(it.plugin_class) or "").partition("\n")[0] for it in cameras)
    lines = zip(cameras, summaries, strict=True)
    return "".join(f"\n  --operator {camera.name}: {summary}" for camera, summary in lines)


def _varied(camera: PluginSpec, **options: Any) -> Any:
    try:
        return camera.with_options(**options).built
    except InputError:
        return None
