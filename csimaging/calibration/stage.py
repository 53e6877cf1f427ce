"""The stage between loading and solving: gather proposals, have each judged, and apply the proved.

The snapshots and detectors of a file share one apparatus. So the faults of the apparatus are judged
once for all of them, and then each is checked for the faults that can be its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from importlib import import_module

import numpy as np

from csimaging.calibration.faults import order, orientation, saturation
from csimaging.calibration.judge import Verdict, has_structure, verdict_on
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Camera, Recording
from csimaging.calibration.result import Calibration
from csimaging.core.arrays import Array, real_array
from csimaging.core.blas import one_blas_thread
from csimaging.core.channels import PerChannel
from csimaging.core.errors import Correction
from csimaging.core.hooks import optional_method
from csimaging.core.operator import Operator
from csimaging.core.spec import PluginSpec
from csimaging.recon.dead_readings import dead_readings
from csimaging.recon.dot_test import dot_tested
from csimaging.recon.holdout import held_out
from csimaging.recon.validation import brightest_strip

FAULTS = (
    *("unmeasured", "saturation", "column_major", "samples", "trigger", "slow_detector", "pairing"),
    *("swapped_pairs", "mosaic", "orientation", "dispersion", "mask_shift", "dwell", "dead_time"),
    *("drift", "dark_level", "outliers", "ripple", "polarity", "brightness", "model_error"),
    "order",
)
"""The modules of `faults`. A large fault hides a small one, so the largest come first."""

OWN_FAULTS = (
    *("unmeasured", "saturation", "trigger", "slow_detector", "dead_time", "drift"),
    *("dark_level", "outliers", "brightness"),
)
"""Those that can differ between the snapshots or detectors of a file."""

_ENOUGH_READINGS = 2**15  # A larger snapshot is judged on a strip of so many, to bound the cost.


def calibrate(
    stack: Array,
    operator: Operator,
    *,
    correct: bool = True,
    holdout: float | None = None,
    spec: PluginSpec | None = None,
    thorough: bool = False,
    faults: Sequence[str] = FAULTS,
) -> Calibration:
    """Return the faults of a capture, found from its readings alone, and their corrections.

    Of several snapshots, this finds what they share. Give each to `calibrate_snapshot` next.

    Args:
        stack: Some snapshots of one file, along the last axis.
        operator: The camera that the file describes.
        correct: False leaves readings and camera as they are, and only warns.
        holdout: The share of readings that the reconstruction will hold out. They play no part.
        spec: What the operator was built from, so that other options can be tried.
        thorough: Also run the slow checks, and count the readings that a solve leaves out.
        faults: The faults to look for.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> camera = cs.operator("cacti", shape=(64, 64, 8))
        >>> y = camera.forward(np.full((64, 64, 8), 100.0)) + 30
        >>> calibrate(y[..., None], camera).corrections
        ('The readings have a dark level of 30. It is subtracted.',)
    """
    stack, held = real_array(stack, "measurements", np.float64), held_out(operator, holdout)
    detectors = operator if isinstance(operator, PerChannel) else None
    camera = _camera(operator, spec and replace(spec, channels=0))
    parts = stack.reshape(*camera.light.shape, -1)
    # The snapshot or detector that varies most shows the apparatus best.
    variation = [np.std(y[np.isfinite(y)]) if np.isfinite(y).any() else 0 for y in parts.T]
    first = int(np.argmax(variation))
    unseen = held[..., first // stack.shape[-1]] if detectors else held
    recording = Recording(camera, np.roll(parts, -first, axis=-1), unseen, thorough=thorough)
    found = _examine(recording, faults, correct, only_shared=parts.shape[-1] > 1)
    if detectors:
        found = _of_detectors(found, [replace(found, remaining=())] * held.shape[-1], detectors)
    if stack.shape[-1] == 1 and found.remaining:
        y, used = found.apply(stack[..., 0]), found.operator or operator
        own = calibrate_snapshot(y, used, found.remaining, correct=correct, holdout=holdout)
        found = replace(found, remaining=()).then(own)
    warnings = optional_method(operator, "reading_warnings")(found.apply(stack[..., 0]))
    gaps = _gap_warnings(stack, operator) if thorough else []
    return found.then(Calibration(warnings=(*warnings, *gaps)))


def calibrate_snapshot(
    y: Array,
    operator: Operator,
    faults: Sequence[str],
    index: int | None = None,
    *,
    correct: bool,
    holdout: float | None = None,
) -> Calibration:
    """Return one snapshot's own corrections, for the `faults` that `calibrate` left remaining.

    If an `index` is given, each sentence names the snapshot.
    """
    y, held = real_array(y, "measurements", np.float64)[..., None], held_out(operator, holdout)
    if isinstance(operator, PerChannel):
        camera, numbers = _camera(operator), range(held.shape[-1])
        recordings = (Recording(camera, y[..., k, :], held[..., k]) for k in numbers)
        each = [_examine(recording, faults, correct) for recording in recordings]
        said = reduce(Calibration.then, (each[k].of_part(f"Channel {k + 1}") for k in numbers))
        found = _of_detectors(replace(said, operator=None), each, operator)
    else:
        found = _examine(Recording(_camera(operator), y, held), faults, correct)
    return found if index is None else found.of_part(f"Snapshot {index + 1}")


def diagnose_without_camera(
    y: Array, mask: Array | None = None, axis: int | None = None
) -> Calibration:
    """Return the warnings and notes that need no operator, for input that defines no camera.

    Args:
        y: The file's readings, as they are stored.
        mask: A 2-D or 3-D mask, if one came with them.
        axis: The axis of dispersion that the user gave, if any.
    """
    warnings, notes = ([], []) if mask is None else orientation.examine(y, mask, axis)
    warnings += [str(clipped)] if (clipped := saturation.find(y)) else []
    return Calibration(warnings=(*warnings, *_gap_warnings(y)), notes=tuple(notes))


def _camera(operator: Operator, spec: PluginSpec | None = None) -> Camera:
    """The camera of one detector, with its adjoint at the scale at which it will be solved."""
    one = operator.camera if isinstance(operator, PerChannel) else operator
    return Camera(dot_tested(one).operator, spec)


def _examine(
    recording: Recording, faults: Sequence[str], correct: bool, only_shared: bool = False
) -> Calibration:
    """Propose and judge each of the `faults`. After a correction, try the unproved ones again."""
    strip = brightest_strip(recording.y, recording.operator, _ENOUGH_READINGS)
    recording = given = replace(recording, strip=strip)
    seen, findings = dict[str, Recording](), dict[str, tuple[Proposal, Verdict]]()
    unproved = list(faults) if np.isfinite(recording.y).any() else []
    with one_blas_thread():
        while due := [name for name in unproved if seen.get(name) is not recording]:
            name = min(due, key=lambda name: name in seen)
            seen[name] = recording
            findings.pop(name, None)
            if not (proposal := import_module(f"{__package__}.faults.{name}").propose(recording)):
                continue
            changed = recording.after(proposal)
            if (verdict := verdict_on(proposal, recording, changed)) != "rejected":
                findings[name] = proposal, verdict
            if verdict == "proved" and proposal.final:
                findings, unproved = {name: findings[name]}, []
            elif verdict == "proved" and proposal.partial:
                findings[f"{name} {len(findings)}"] = findings.pop(name)
                seen[name] = recording = changed
            elif verdict == "proved":
                unproved.remove(name)
                recording = changed if proposal.action else recording
        if any(it.imitable for it, _ in findings.values()) and not has_structure(recording):
            findings, recording = {}, given
    if only_shared:
        stopped = any(it.final and verdict == "proved" for it, verdict in findings.values())
        findings = {name: it for name, it in findings.items() if it[0].shared or stopped}
    outcomes = {name: _outcome(*finding, correct) for name, finding in findings.items()}
    found = reduce(Calibration.then, outcomes.values(), Calibration())
    if only_shared and not stopped:
        unwarned = set(faults) - {name for name, outcome in outcomes.items() if outcome.warnings}
        found = replace(found, remaining=tuple(it for it in OWN_FAULTS if it in unwarned))
    return found.then(order.describe(recording)) if recording.thorough else found


def _outcome(proposal: Proposal, verdict: Verdict, correct: bool) -> Calibration:
    """The proposal as a correction if it is proved and may be applied, and else as a warning."""
    if verdict == "proved" and proposal.action and correct:
        sentences = (
            [f"{proposal.fault} {proposal.action}"] if proposal.report is None else proposal.report
        )
        return Calibration(
            operator=proposal.operator,
            steps=(proposal.step,) if proposal.step else (),
            noise=proposal.noise,
            corrections=tuple(map(Correction, sentences)),
        )
    sentences = proposal.fault, proposal.remedy
    if verdict == "likely":
        sentences = proposal.fault, "That is likely, but not proved.", proposal.remedy
    elif proposal.action:
        sentences = *sentences, "Leave out --raw to have that corrected."
    return Calibration(warnings=(" ".join(filter(None, sentences)),))


def _of_detectors(found: Calibration, each: list[Calibration], whole: PerChannel) -> Calibration:
    """Extend what was `found` for one detector to all of them, with `each` one's own steps."""
    operator = found.operator and PerChannel(found.operator, len(each), whole.scene)
    steps = (_EachChannel(tuple(each)),) if any(own.steps for own in each) else ()
    return replace(found, operator=operator, steps=steps)


@dataclass(frozen=True)
class _EachChannel:
    """The step that corrects each detector's readings, on the last axis, in its own way."""

    channels: tuple[Calibration, ...]

    def __call__(self, y: Array) -> Array:
        return np.stack([own.apply(y[..., k]) for k, own in enumerate(self.channels)], axis=-1)


def _gap_warnings(stack: Array, operator: Operator | None = None) -> list[str]:
    """Warnings that count the readings which a reconstruction leaves out."""
    counts = {"NaN or infinite": np.count_nonzero(~np.isfinite(stack))}
    if operator is not None:
        dead = [dead_readings(y, operator) for y in np.moveaxis(stack, -1, 0)]
        counts["dead (zero amid light)"] = np.count_nonzero(dead)
    return [
        f"{count} of {stack.size} readings are {fault}. A reconstruction leaves them out."
        for fault, count in counts.items()
        if count
    ]
