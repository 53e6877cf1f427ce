"""Inspect a file without reconstructing it, even if its camera cannot be built yet."""

import math
from dataclasses import replace

import numpy as np

from csimaging.acquisition import cameras
from csimaging.acquisition.completion import completed, square_scene
from csimaging.acquisition.findings import Findings
from csimaging.acquisition.inputs import Inputs, Options
from csimaging.acquisition.loading import acquire, names_a_capture
from csimaging.acquisition.recorded import readings_and_options
from csimaging.acquisition.request import Request
from csimaging.calibration import Calibration, diagnose_without_camera
from csimaging.calibration.faults.samples import samples_per_pattern
from csimaging.calibration.models.conventions import are_pairs, convention_of
from csimaging.core.arrays import Array, describe
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError


def inspect_file(source: str, request: Request) -> Findings:
    """Describe and check a file.

    Raises:
        InputError: A file cannot be read, or a flag names nothing. Files that merely do not fit
            together are findings.
    """
    try:
        acquisition = acquire(source, request)
    except InputError as error:
        if names_a_capture(source):
            raise
        bare = error.__cause__ if isinstance(error.__cause__, InputError) else error  # no notes
        findings, whole = _without_camera(source, request, str(bare)), completed(source, request)
        return replace(findings, command=whole.command(source) if whole else None)
    findings = acquisition.findings()
    if findings.warnings and findings.pairing and (other := completed(source, request)):
        second = acquire(source, other).findings()
        if len(second.warnings) < len(findings.warnings):
            findings.command = second.command
    return findings


def _without_camera(source: str, request: Request, obstacle: str) -> Findings:
    """The `obstacle` to loading is a warning only if the files and flags contradict each other."""
    inputs = Inputs(request)
    picker = inputs.open(source)
    inputs.operator()
    findings = Findings.of(source, inputs.variables)
    try:
        named, readings, options = readings_and_options(picker, inputs)
        y = readings.read().squeeze()
    except InputError:
        findings.needs = obstacle
        return findings
    findings.read_as, findings.notes = "measurements", list(dict.fromkeys(inputs.notes))
    mask = options.get("mask")
    usable = isinstance(mask, np.ndarray) and np.isfinite(mask).all() and mask.any()
    findings.add(diagnose_without_camera(y, mask if usable else None, options.get("axis")))
    if mask is not None:
        excess = np.subtract(y.shape[:2], mask.shape) if y.ndim > 1 and mask.ndim == 2 else [1]
        only_incomplete = min(excess) == 0 and not {"bands", "step"} & options.keys()
    elif "matrix" in options:
        only_incomplete = bool({*y.shape, y.size} & {*options["matrix"].shape})
    else:
        camera = named or cameras.recognised(Clues(options={}, readings=readings.shape))
        only_incomplete = _look_for_an_order(findings, y, camera.plugin_class, options)
    if only_incomplete:
        findings.needs = obstacle
    else:
        findings.warnings.append(obstacle)
    return findings


def _look_for_an_order(findings: Findings, y: Array, plugin: type, options: Options) -> bool:
    """Return whether the options given can account for so many single-pixel readings."""
    y = y.T if y.ndim == 2 and len(y) == 2 else y
    if y.ndim == 0 or y.shape[1:] not in ((), (2,)):
        return True
    if y.ndim == 2 and not are_pairs(y):
        findings.notes.append(
            "The two columns are not pairs for a pattern and its complement, since they do not "
            "add up to a steady total. They may be two detectors or two snapshots."
        )
        return not options.get("split")
    shape = options.get("shape")
    if y.ndim == 1 and (samples := samples_per_pattern(y)) > 1:
        findings.notes.append(f"The trace moves in steps of {samples}. Give --samples {samples}.")
    if not (scene := shape or square_scene(len(y))):
        return True
    if shape is None:
        findings.notes.append(f"Judged the readings as all patterns of a {describe(scene)} scene.")
    if found := convention_of(y, plugin, scene):
        order = next(iter(found.orders), None)
        findings.add(Calibration(order=order, pairing=found.pairing, notes=(found.note,)))
    return shape is None or (len(y) <= math.prod(shape) and not options.get("split"))
