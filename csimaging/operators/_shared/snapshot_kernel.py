"""A snapshot camera's sums, and their adjoints, for rows `start` to `stop` of the scene.

The `frames` pair is for slices that do not move. The `sheared` pair is for one aperture and whole
steps, and the slower `shifted` pair for anything else. In these two, slice k lands `near[k]` places
on in the flat readings, but for the share `spill[k]`, which lands `far[k]` places on.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import kernel


@kernel
def sum_frames(
    x: Array, weights: Array, depth: tuple[int, ...], y: Array, start: int, stop: int
) -> None:
    for i in range(start, stop):
        scene, mask, row = x[i].ravel(), weights[i].ravel(), y[i]
        for j in range(len(row)):
            light = np.float32(0)
            for k in range(len(depth)):
                light += scene[j * len(depth) + k] * mask[j * len(depth) + k]
            row[j] = light


@kernel
def copy_frames(
    y: Array, weights: Array, depth: tuple[int, ...], x: Array, start: int, stop: int
) -> None:
    for i in range(start, stop):
        scene, mask, row = x[i].ravel(), weights[i].ravel(), y[i]
        for j in range(len(row)):
            for k in range(len(depth)):
                scene[j * len(depth) + k] = row[j] * mask[j * len(depth) + k]


@kernel
def sum_sheared(x: Array, aperture: Array, near: Array, y: Array, start: int, stop: int) -> None:
    sensor = y.ravel()
    for i in range(start, stop):
        scene, mask = x[i], aperture[i]
        for j in range(len(mask)):
            pixel, weight = np.uint64(i * y.shape[1] + j), mask[j]
            for k in range(len(near)):
                sensor[pixel + near[k]] += scene[j, k] * weight


@kernel
def copy_sheared(y: Array, aperture: Array, near: Array, x: Array, start: int, stop: int) -> None:
    sensor = y.ravel()
    for i in range(start, stop):
        scene, mask = x[i], aperture[i]
        for j in range(len(mask)):
            pixel, weight = np.uint64(i * y.shape[1] + j), mask[j]
            for k in range(len(near)):
                scene[j, k] = sensor[pixel + near[k]] * weight


@kernel
def sum_shifted(
    x: Array, masks: Array, near: Array, far: Array, spill: Array, y: Array, start: int, stop: int
) -> None:
    sensor, shots, between = y.ravel(), masks.shape[3], spill.any()
    for i in range(start, stop):
        for shot in range(shots):
            scene, mask = x[i], masks[i, :, :, shot]
            for j in range(x.shape[1]):
                pixel = np.uint64(i * y.shape[1] + j * shots + shot)
                for k in range(len(near)):
                    light = scene[j, k] * mask[j, k]
                    if between:
                        sensor[pixel + far[k]] += light * spill[k]
                        light -= light * spill[k]
                    sensor[pixel + near[k]] += light


@kernel
def copy_shifted(
    y: Array, masks: Array, near: Array, far: Array, spill: Array, x: Array, start: int, stop: int
) -> None:
    sensor, shots, between = y.ravel(), masks.shape[3], spill.any()
    for i in range(start, stop):
        x[i] = 0
        for shot in range(shots):
            scene, mask = x[i], masks[i, :, :, shot]
            for j in range(x.shape[1]):
                pixel = np.uint64(i * y.shape[1] + j * shots + shot)
                for k in range(len(near)):
                    light = sensor[pixel + near[k]]
                    if between:
                        light += (sensor[pixel + far[k]] - light) * spill[k]
                    scene[j, k] += light * mask[j, k]
