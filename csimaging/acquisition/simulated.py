"""An acquisition whose measurements are simulated from a scene."""

import os
from dataclasses import replace

import numpy as np

from csimaging.acquisition import cameras
from csimaging.acquisition.acquisition import Acquisition
from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.request import ARRAY_FLAGS
from csimaging.acquisition.roles import VariablePicker
from csimaging.acquisition.scenes import as_scene
from csimaging.acquisition.truth import finished
from csimaging.core.arrays import Array, Shape, describe
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.spec import PluginSpec, Prebuilt
from csimaging.io.pixels import is_grey
from csimaging.recon.result import SaveSettings
from csimaging.recon.simulate import simulate


def simulated(picker: VariablePicker, inputs: Inputs) -> Acquisition:
    """A video longer than the mask, or than --shape, makes several snapshots."""
    request = inputs.request
    named, options = inputs.operator()
    scene = as_scene(picker.main("truth", called="scene"))
    wants_mask = named is None or named.takes("mask")
    if wants_mask and not options.keys() & ARRAY_FLAGS and (mask := picker.beside("mask")):
        options["mask"] = mask.read()
    wavelengths = inputs.wavelengths(picker)
    kind = "spectral" if wavelengths is not None and len(scene.shape) == 3 else scene.kind
    # Flat patterns, or a flat --shape, on a scene with channels call for a detector for each.
    flat = options.get("shape") or getattr(options.get("matrix"), "shape", ())[1:]
    channels = scene.shape[2] if len(scene.shape) == 3 and flat == scene.shape[:2] else None
    seen = scene.shape[:2] if channels else scene.shape
    clues = Clues(
        options=cameras.upright(options, (), scene.shape[:2], inputs.notes),
        scene=seen,
        kind="grey" if channels else kind,
        notes=inputs.notes,
        warnings=inputs.warnings,
    )
    camera = named or cameras.recognised(clues)
    shape = _snapshot_shape(camera, clues)
    camera = cameras.set_up(
        camera, replace(clues, options={**clues.options, "shape": shape}), request
    )
    if channels:
        camera, shape = replace(camera, channels=channels), scene.shape
    cameras.verify(camera, inputs)
    operator = camera.built
    if tuple(operator.input_shape) != shape:
        raise InputError(
            f"The operator {camera.name} takes a scene of {describe(operator.input_shape)}, but "
            f"{picker.source} is {describe(scene.shape)}. Crop the scene, or check the options."
        )
    if scene.kind == "colour" and is_grey(scene.values):
        inputs.warnings.append(
            "The picture is grey, but was saved in colour. Its three equal channels get three "
            "times the readings, which flatters the scores. Save it as grey for a fair result."
        )
    count, left = divmod(scene.shape[-1], shape[-1])
    if left:
        inputs.warnings.append(f"Left out the last {left} frames: a snapshot takes {shape[-1]}.")

    def part(index: int) -> Array:
        return scene.part(index * shape[-1], (index + 1) * shape[-1])

    def measure(index: int) -> Array:
        seed = (request.seed or 0) + index
        return simulate(part(index), operator, snr=request.snr, photons=request.photons, seed=seed)

    acquisition = Acquisition(
        source=picker.source,
        origin="scene",
        camera=camera,
        kind=operator.scene or kind,
        snapshots=count,
        read=measure,
        read_truth=part,
        data_range=scene.data_range,
        saving=SaveSettings(scene.data_range if scene.nonnegative else None, scene.bits),
    )
    return finished(acquisition, inputs, inputs.variable("truth"), wavelengths)


def with_simulation_warning(acquisition: Acquisition) -> Acquisition:
    """Warn where the camera is the user's own, since the picture may well be its raw output."""

    def is_the_users(value: object) -> bool:
        is_file = isinstance(value, str | os.PathLike) and os.path.isfile(value)  # noqa: PTH113
        return is_file or hasattr(value, "ndim")

    camera = acquisition.camera
    if not isinstance(camera, Prebuilt) and not any(map(is_the_users, camera.options.values())):
        return acquisition
    warning = (
        f"{acquisition.source} was taken for a scene, and its measurements were simulated, so the "
        "result and its scores say nothing about a real capture. If it is what your camera "
        "recorded, give the scene's size to have it read as measurements: --shape "
        + "x".join(map(str, acquisition.scene_shape))
    )
    return replace(acquisition, warnings=(*acquisition.warnings, warning))


def _snapshot_shape(camera: PluginSpec, clues: Clues) -> Shape:
    """The part of the scene that one snapshot takes."""
    sees, whole = getattr(camera.plugin_class, "scene", None), clues.scene
    if sees in ("video", "spectral") and len(whole) < 3:
        raise InputError(
            f"The operator {camera.name} needs a scene with frames or bands, but this one is "
            f"{describe(whole)}. If it is a snapshot, give its --mask to csimg reconstruct. "
            "Otherwise give a video or a cube, or choose another operator."
        )
    options = cameras.inferred(camera, replace(clues, notes=[], warnings=[])) | dict(clues.options)
    shape: Shape = tuple(options.get("shape", whole))
    if sees == "video" and "shape" not in options and np.ndim(options.get("mask", 0)) == 3:
        shape = (*whole[:2], options["mask"].shape[2])
    if sees == "video" and len(shape) > 2 and shape[:-1] in (whole[:2], whole[:-1]):
        shape = (*whole[:-1], shape[-1])
        if shape[-1] <= whole[-1]:
            return shape
    if shape != whole:
        raise InputError(
            f"The scene is {describe(whole)}, but a snapshot would take {describe(shape)}. They "
            "may differ only in that a video has more frames. Check --shape and the mask."
        )
    return shape
