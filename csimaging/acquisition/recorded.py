"""An acquisition from the files of a real camera."""

import math
from dataclasses import replace

import numpy as np

from csimaging.acquisition import cameras
from csimaging.acquisition.acquisition import Acquisition
from csimaging.acquisition.inputs import Inputs, Options, read_option
from csimaging.acquisition.layouts import Layout, snapshots_in
from csimaging.acquisition.readings import averaged, channels_of, padded, subtract_dark, unpaired
from csimaging.acquisition.request import ARRAY_FLAGS, NOISE_FLAGS, Request
from csimaging.acquisition.roles import VariablePicker
from csimaging.acquisition.truth import finished
from csimaging.core.arrays import Scene, Shape, describe, squeezed
from csimaging.core.clues import Clues, stopped_early
from csimaging.core.errors import InputError
from csimaging.core.operator import scene_kind
from csimaging.core.options import REQUIRED
from csimaging.core.spec import PluginSpec
from csimaging.io.variables import Variable
from csimaging.recon.complex_readings import complex_shape, not_complex, real_readings


def recorded(picker: VariablePicker, inputs: Inputs) -> Acquisition:
    """Find the camera that the readings fit, and how its snapshots lie in the file."""
    request = inputs.request
    request.refuse(NOISE_FLAGS, f"{picker.source} is read as measurements, with their own noise")
    named, readings, options = readings_and_options(picker, inputs)
    truth = inputs.variable("truth") or picker.beside("truth")
    wavelengths = inputs.wavelengths(picker)
    kind: Scene | None = "colour" if readings.kind == "colour" else None
    clues = Clues(
        options=options,
        scene=squeezed(truth.shape) if truth else (),
        kind=kind if wavelengths is None else "spectral",
        paired=picker.paired,
        numbers=picker.numbers(),
        notes=inputs.notes,
        warnings=inputs.warnings,
    )
    try:
        camera, layout = _per_channel(named, readings, clues, request) or _matched(
            named, readings, clues, request
        )
    except InputError as error:  # The notes show which arrays were picked, a likely cause.
        raise InputError("\n".join([str(error), *inputs.notes])) from error
    cameras.verify(camera, inputs)
    scene, sensor = camera.built.input_shape, camera.built.output_shape
    if layout.parts > 1 and (len(scene), len(sensor)) == (2, 1):
        inputs.notes.append(
            f"Took the readings to be {layout.parts} snapshots. If they are from as many "
            f"detectors, give --shape {scene[0]}x{scene[1]}x{layout.parts}."
        )
    if dark := inputs.dark():
        layout = subtract_dark(layout, dark, tuple(camera.built.output_shape))
    inputs.notes += layout.notes
    acquisition = Acquisition(
        source=picker.source,
        origin="measurements",
        camera=camera,
        kind=scene_kind(camera.built),
        snapshots=layout.parts,
        read=layout.read,
    )
    return finished(acquisition, inputs, truth, wavelengths)


def readings_and_options(
    picker: VariablePicker, inputs: Inputs
) -> tuple[PluginSpec | None, Variable, Options]:
    """The operator if it is named, the readings, and the options with the arrays found."""
    named, options = inputs.operator()
    readings = picker.main("measurements")
    for name, option in named.declared.items() if named else ():
        stored = option.takes_array and name not in (*options, *ARRAY_FLAGS)
        if stored and (variable := picker.beside(name)):
            options[name] = variable.read()
    wanted = [name for name in ARRAY_FLAGS if named is None or named.takes(name)]
    if not options.keys() & ARRAY_FLAGS and (found := picker.camera_array(readings, wanted)):
        options[found[0]] = read_option(*found)
    samples = inputs.request.samples or 1
    # Only the number of patterns tells a blank line from a missing reading.
    counts = [side for array in options.values() for side in getattr(array, "shape", ())]
    counts += [each * math.prod(options.get("shape", ())[:2]) for each in (1, 2)]
    lengths = {*readings.shape[:1], *(readings.alternative or readings).shape[:1]}
    if fitting := [n * samples for n in counts if n * samples in lengths]:
        readings = readings.holding(fitting[0])
    readings = averaged(readings, samples, inputs.warnings)
    options = cameras.upright(options, readings.shape, squeezed(readings.shape), inputs.notes)
    return named, readings, options


def _per_channel(
    named: PluginSpec | None, readings: Variable, clues: Clues, request: Request
) -> tuple[PluginSpec, Layout] | None:
    """A pattern camera with a detector for each channel of --shape, if the file has them all."""
    shape, matrix = clues.options.get("shape", ()), clues.options.get("matrix")
    pairs = bool(clues.options.get("split"))
    if len(shape) != 3 or not (channels := channels_of(readings, shape[2], pairs)):
        return None
    if "mask" in clues.arrays or (matrix is not None and matrix.shape[1] != shape[0] * shape[1]):
        return None
    one = replace(clues, options={**clues.options, "shape": shape[:2]}, scene=(), kind=None)
    camera, layout = _matched(named, channels[0], one, request)
    if layout.parts > 1:
        return None
    layouts = [_layout(camera, unpaired(it, camera, clues.paired), []) for it in channels]
    clues.notes.append(f"Took the readings to be those of {len(channels)} detectors.")
    stacked = Layout(1, lambda _: np.stack([it.read(0) for it in layouts], axis=-1))
    return replace(camera, channels=len(channels)), stacked


def _matched(
    named: PluginSpec | None, readings: Variable, clues: Clues, request: Request
) -> tuple[PluginSpec, Layout]:
    """The camera, named or recognised, and its snapshots."""
    clues = replace(clues, readings=readings.shape)

    def fit(camera: PluginSpec, clues: Clues) -> tuple[PluginSpec, Layout]:
        camera = cameras.set_up(camera, clues, request)
        shape = camera.declared.get("shape")
        if shape and shape.default is REQUIRED and "shape" not in camera.options:
            raise _no_shape(readings, bool(named or clues.arrays))
        listed = unpaired(readings, camera, clues.paired)
        camera = _at_fitting_ratio(camera, listed)
        return camera, _layout(camera, listed, clues.warnings)

    def check(camera: PluginSpec) -> tuple[PluginSpec, Layout]:
        return fit(camera, replace(clues, notes=[], warnings=[]))

    camera = named or cameras.recognised(clues, check)
    try:
        return fit(camera, clues)
    except InputError as error:
        if named or not (others := cameras.alternatives(clues, check)):
            raise
        names = " or ".join(f"--operator {other.name}" for other in others)
        raise InputError(f"{error}\nThe files also fit {names}.") from None


def _no_shape(readings: Variable, camera_is_known: bool) -> InputError:
    count = max(readings.shape, default=1)
    side = math.isqrt(count)
    is_list = math.prod(readings.shape) <= 2 * count
    example = f"{side}x{side}" if is_list and side**2 == count else "64x64"
    message = (
        f"{readings.path} is read as {describe(readings.shape)} measurements, which do not say how "
        f"large the scene is. Give --shape, as in --shape {example}."
    )
    if not camera_is_known:
        message += (
            " For another camera, give --mask, --matrix or --psf. To simulate, use csimg sense."
        )
    return InputError(message)


def _at_fitting_ratio(camera: PluginSpec, readings: Variable) -> PluginSpec:
    """The camera that takes as many readings as a snapshot has, if its ratio is still open."""
    if "ratio" in camera.options or "shape" not in camera.options or not camera.takes("ratio"):
        return camera
    sides = squeezed(readings.shape)
    if readings.dtype.kind == "c":  # Each counts twice.
        return replace(camera, readings=2 * math.prod(sides))
    count = math.prod(sides)
    whole = replace(camera, readings=count)
    if len(sides) < 2:
        lacks_a_partner = count % 2 and tuple(whole.built.output_shape)[1:] == (2,)
        return replace(camera, readings=count + 1) if lacks_a_partner else whole
    each = replace(camera, readings=math.prod(sides[:-1]))
    if len(each.built.output_shape) > 1:
        return whole if snapshots_in(readings, tuple(whole.built.output_shape)) else each
    listed = any(hasattr(value, "ndim") for value in camera.options.values())
    if len(sides) == 2 and sides[0] <= sides[1] and not listed:
        pixels = math.prod(camera.options["shape"])
        counts = [it for it in sorted({*sides, count}) if it <= pixels]
        choices = " or ".join(f"--ratio {it / pixels:.10g} for {it}" for it in counts)
        raise InputError(
            f"Cannot tell how many of the {describe(sides)} readings in {readings.path} make one "
            f"snapshot. Give {choices or 'a larger --shape'}. If the file is a scene, simulate a "
            "capture of it with csimg sense."
        )
    return each


def _layout(camera: PluginSpec, readings: Variable, warnings: list[str]) -> Layout:
    scene, wanted = tuple(camera.built.input_shape), tuple(camera.built.output_shape)
    if readings.dtype.kind == "c":
        return _complex_layout(camera, readings)
    readings = readings.holding(math.prod(wanted))
    if layout := snapshots_in(readings, wanted):
        return layout
    if len(wanted) == 1 and readings.shape == scene and (wanted[0],) == (math.prod(scene),):
        return Layout(1, lambda _: readings.read().ravel(), ("Took the readings row by row.",))
    if "ratio" not in camera.options and (layout := padded(readings, wanted)):
        warnings.append(stopped_early(math.prod(readings.shape), math.prod(wanted)))
        return layout
    raise InputError(
        f"The operator {camera} takes {describe(wanted)} readings of a {describe(scene)} scene, "
        f"but {readings.path} holds {describe(readings.shape)}. "
        + _remedy(camera, readings, scene, wanted)
    )


def _complex_layout(camera: PluginSpec, readings: Variable) -> Layout:
    if (wanted := complex_shape(camera.built)) is None:
        raise not_complex(f"the operator {camera.name}")
    if not (layout := snapshots_in(readings, wanted)):
        raise InputError(
            f"The operator {camera} takes {describe(wanted)} complex readings, but {readings.path} "
            f"holds {describe(readings.shape)}. Check the mask or matrix, and the shape."
        )
    return layout._replace(read=lambda at: real_readings(layout.read(at), camera.built))


def _remedy(camera: PluginSpec, readings: Variable, scene: Shape, wanted: Shape) -> str:
    sides, remedy = squeezed(readings.shape), "Check the mask or matrix, the shape and the options."
    if sides == squeezed(wanted)[::-1]:
        return "One of the measurements and the mask is transposed. Save both the same way up."
    if readings.shape[:2] == scene[:2] or readings.kind:
        return f"{remedy} If the file is a scene, simulate a capture of it with csimg sense."
    if camera.takes("split") and not camera.options.get("split"):
        remedy += f" For pairs of readings, give {camera.name}:split=true."
    if wanted[1:] in ((), (2,)) and len(sides) in (1, 2):
        samples = math.prod(sides) / math.prod(wanted)
        if samples > 1.5 and abs(samples - round(samples)) < 0.02 * samples:
            remedy += f" If each pattern has {samples:.0f} samples, give --samples {samples:.0f}."
        elif samples < 1:
            remedy += " If the scan was stopped early, leave --ratio out."
    return remedy
