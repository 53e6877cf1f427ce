"""Video snapshots, beside the GAP-TV baseline."""

import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import cycle, product

import numpy as np
from common import data, keep_points, picture, run_sections, table, timed, variable
from peers import demosaic, gap_tv, gap_tv_holdout
from scipy import ndimage

import csimaging as cs
from csimaging.core.metrics import quality

Rows = Iterator[tuple[object, ...]]
Shot = tuple[cs.Operator, cs.Array, cs.Array]
"""A camera, its snapshot, and the truth."""
SCENES = {"kobe": 32, "traffic": 48, "runner": 40, "drop": 40, "crash": 32, "aerial": 32}
"""The standard scenes and their frames."""
TUNED_ON, FIRST_ONLY = ("traffic", "runner", "drop"), ("runner", "drop")
"""Published figures for the latter two cover only their first snapshots."""
CLIPS = {"calendar": "tune", "walk": "tune", "foliage": "test", "tennis": "test"}
PICTURES = "test037", "test049", "test061"
"""The made scenes are drawn from these, on which nothing was tuned."""


def standard(scene: str, name: str) -> cs.Array:
    return variable(f"video/{scene}{SCENES[scene]}_cacti.mat:{name}")


def snapshots(scene: str) -> Iterator[Shot]:
    mask, meas, orig = (standard(scene, name) for name in ("mask", "meas", "orig"))
    for k in range(1 if scene in FIRST_ONLY else meas.shape[2]):
        yield cs.operator("cacti", mask=mask), meas[..., k].copy(), orig[..., 8 * k : 8 * k + 8]


def standard_mask() -> cs.Array:
    return standard("traffic", "mask")


def shot(truth: cs.Array) -> Shot:
    camera = cs.operator("cacti", mask=standard_mask())
    return camera, camera.forward(truth), truth


def clip(name: str) -> cs.Array:
    """Sixteen colour frames."""
    return variable(f"clips/{name}.npz:orig")


def enlarged(name: str) -> cs.Array:
    """A picture with room for a fast pan."""
    still = picture(next(data("bsd").glob(f"{name}.*"))).astype(np.float32)
    return np.asarray(ndimage.zoom(still if still.shape[1] > still.shape[0] else still.T, 1.3))


def pan(name: str, speed: float) -> cs.Array:
    """Eight frames that move `speed` pixels across and a quarter as far down."""
    still = enlarged(name)
    return np.dstack(
        [ndimage.shift(still, (-speed * t / 4, -speed * t))[:256, :256] for t in range(8)]
    )


def objects() -> cs.Array:
    """Three squares that cross a still background, and one another."""
    video = pan(PICTURES[0], 0)
    moves = ((20, 10), (4, 22)), ((180, 190), (-11, -7)), ((110, 150), (2, -17))
    for name, (corner, step) in zip(PICTURES, moves, strict=True):
        square = enlarged(name)[180:236, 300:356]
        for t in range(8):
            top, left = np.add(corner, np.multiply(step, t))
            video[top : top + 56, left : left + 56, t] = square
    return video


def measure(
    method: str, camera: cs.Operator, y: cs.Array, truth: cs.Array, repeats: int = 1
) -> tuple[float, float]:
    """Seconds and PSNR of "GAP-TV", "default" or a prior, once the kernels are loaded."""
    if method == "GAP-TV":
        image, seconds = timed(partial(gap_tv, y, camera), repeats)
    else:
        solve = partial(
            cs.reconstruct, y, camera, transform=None if method == "default" else method
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cs.DataWarning)  # The run is too short to fit.
            solve(iterations=1)
        image, seconds = timed(lambda: solve().image, repeats)
    return seconds, quality(truth, image, 255, "video")[0]


def beside_gap_tv(title: str, scenes: Iterable[tuple[str, Shot]], *methods: str) -> None:
    """Each method's PSNR and its time over GAP-TV's, and the means of those."""

    def rows() -> Rows:
        found = []
        for name, scene in scenes:
            baseline, score = measure("GAP-TV", *scene)
            found.append([score])
            for method in methods:
                seconds, score = measure(method, *scene, 3 if method == "diffusion" else 1)
                found[-1] += [score, seconds / baseline]
            yield name, *found[-1]
        yield "Mean", *np.mean(found, axis=0)

    table(" | ".join([title, "GAP-TV", *(f"{m} | Time over GAP-TV's" for m in methods)]), rows())


def clip_shots(use: str) -> Iterator[tuple[str, Shot]]:
    for name in (name for name in CLIPS if CLIPS[name] == use):
        grey = clip(name).mean(axis=2)
        for label, frames in (("1-8", np.s_[:8]), ("9-16", np.s_[8:]), ("odd", np.s_[::2])):
            yield f"{name}, frames {label}", shot(grey[..., frames])


def clips() -> None:
    beside_gap_tv("Test clip", clip_shots("test"), "default", "diffusion", "nonlocal")


def made() -> None:
    def scenes() -> Iterator[tuple[str, Shot]]:
        for name, speed in zip(cycle(PICTURES), (0, 0.6, 2.5, 7.5, 15, 30, 50), strict=False):
            yield f"{name}, {speed} pixels a frame", shot(pan(name, speed))
        yield "three objects", shot(objects())

    beside_gap_tv("Made scene", scenes(), "default", "diffusion")


def six() -> None:
    """The standard benchmark. It also keeps the points of the plot."""
    methods = "GAP-TV", "diffusion", "default", "nonlocal"
    found = np.empty((len(SCENES), len(methods), 2))
    for row, scene in zip(found, SCENES, strict=True):
        shots = list(snapshots(scene))
        each = np.array([[measure(method, *shot) for method in methods] for shot in shots])
        row[:] = each.mean(axis=0)
        if scene in TUNED_ON:
            points = {method: [tuple(it)] for method, it in zip(methods, each[0], strict=True)}
            points["nonlocal"].insert(0, measure("nonlocal:effort=0.25", *shots[0]))
            keep_points(scene, points)
    seconds = found[..., 0].mean(axis=0)
    table(
        f"Method | {' | '.join(SCENES)} | Mean | Seconds each | Over GAP-TV's",
        (
            (method, *scores, scores.mean(), time, time / seconds[0])
            for method, scores, time in zip(methods, found[..., 1].T, seconds, strict=True)
        ),
    )


def many_frames() -> None:
    """The test scenes through a random mask of 14 frames, and one of 22."""

    def scenes() -> Iterator[tuple[str, Shot]]:
        for count, scene in product((14, 22), (it for it in SCENES if it not in TUNED_ON)):
            truth = standard(scene, "orig")[..., :count]
            camera = cs.operator("cacti", shape=truth.shape)
            yield f"{scene}, {count} frames", (camera, camera.forward(truth), truth)

    beside_gap_tv("Scene", scenes(), "default")


def noisy() -> None:
    def rows() -> Rows:
        scenes = {scene: next(snapshots(scene)) for scene in TUNED_ON}
        scenes |= {name: shot(clip(name).mean(axis=2)[..., :8]) for name in ("foliage", "tennis")}
        scenes |= {f"pan of {v} pixels": shot(pan(PICTURES[1], v)) for v in (15, 50)}
        for name, (camera, y, truth) in scenes.items():
            y = y + np.random.default_rng(0).normal(0, 25, y.shape).astype(np.float32)
            tried = {
                weight: quality(truth, gap_tv(y, camera, weight=weight), 255, "video")[0]
                for weight in (0.05, 0.1, 0.3, 1, 3)
            }
            ours = (measure(method, camera, y, truth)[1] for method in ("default", "diffusion"))
            yield name, tried[0.3], max(tried.values()), *ours

    table("σ = 25 | GAP-TV | At its best weight | Default | `diffusion`", rows())


def colour() -> None:
    mask = standard_mask()

    def alone(y: cs.Array, mask: cs.Array) -> cs.Array:
        return cs.reconstruct(y, cs.operator("cacti", mask=mask)).image

    def rows() -> Rows:
        for name, use in CLIPS.items():
            truth = clip(name)[..., :8]
            bayer = cs.operator("cacti", mask=mask, bayer="rggb")
            raw, mosaic = bayer.forward(truth), np.empty_like(mask)
            for i, j in np.ndindex(2, 2):
                mosaic[i::2, j::2] = alone(raw[i::2, j::2], mask[i::2, j::2])
            full = cs.operator("cacti", mask=mask, shape=truth.shape)
            y = full.forward(truth)
            images = (
                demosaic(mosaic),
                cs.reconstruct(raw, bayer).image,
                np.stack([alone(y[..., c], mask) for c in range(3)], axis=2),
                cs.reconstruct(y, full).image,
            )
            yield f"{name} ({use})", *(quality(truth, x, 255, "video")[0] for x in images)

    bayer, full = "Bayer: four videos and a demosaic", "Three channels: one by one"
    table(f"Clip | {bayer} | Bayer: default | {full} | Three channels: default", rows())


def real() -> None:
    def rows() -> Rows:
        for name in ("fan", "hand"):
            mask, y = (variable(f"video-real/4{name}14_cacti.mat:{v}") for v in ("mask", "meas"))
            camera = cs.operator("cacti", mask=mask)
            ours = (
                cs.reconstruct(y, camera, transform=t, holdout=0.05) for t in (None, "nonlocal")
            )
            yield name, gap_tv_holdout(y, camera), *(result.holdout_db for result in ours)

    table("Hold-out score | GAP-TV | Default | `nonlocal`", rows())


if __name__ == "__main__":
    run_sections(six, clips, made, many_frames, noisy, colour, real)
