"""Cameras that blur, as probing finds them: a point that moves gives the same pattern, moved.

Whatever such a camera does at its borders, AAᵀ is nearly diagonal in the cosines of its readings,
and the pattern of a point gives that diagonal D. A multiple of D that bounds AAᵀ replaces it in the
default iteration. The bound is measured on the camera itself, so a rough D only costs progress.

If the pattern varies, or is wider than the sensor, D is measured instead, and only preconditions.
"""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Shape, inner, length, squeezed
from csimaging.core.convolution import (
    FAINTEST,
    cosine_energies,
    cosines,
    is_lit_to_its_edge,
    pixels,
)
from csimaging.core.linalg import Map, conjugate_gradients, largest_eigenvalue
from csimaging.core.operator import Operator, probed_once, row_energy, scene_kind
from csimaging.core.stream import signs

_LEAST_SIDE, _MOST_CHANNELS, _MOST_PITCH = 8, 4, 4
"""The limits on a sensor's sides and channels, and on the scene's pixels along one of its own."""

_SAME, _UNLIKE = 0.005, 0.6
"""A pattern that changes by less than the first share is constant. By the second, it is no blur."""

_NOISE = 0.1
"""Noise may put this share of a measured pattern below zero."""

_UNEVEN = 4.0
"""Unless D varies by this factor, the camera is well conditioned and needs none of this."""

_PROBES = 64
"""So many random scenes measure D where it has no closed form."""

_OVERSHOOT = 1.15
"""How far a step may go, in exact projections. The accelerated iteration is stable up to 4/3."""

_LARGEST_MULTIPLE = 4
"""Of D, in the bound. A larger one would shorten every step by as much."""

_TOLERANCE, _STEPS = 0.01, 8
"""Of those conjugate gradients that an irregular blur needs. More steps gain nothing."""

_LEAK = 0.1
"""The share of a step that may be due to missing readings."""


class Blur:
    """What is known of a `camera` that blurs.

    Attributes:
        sensor: The shape of the readings as a picture. The camera's own may be flat.
        pitch: The scene has so many pixels along each of the sensor's.
        planes: The indices of the sensor's pictures: one for each channel. A grey sensor that
            sees a colour scene is taken for a mosaic, with one for each place in a 2×2 cell.
        spacing: The scene has so many pixels along each of a plane's.
    """

    def __init__(self, camera: Operator, sensor: Shape) -> None:
        self.camera, self.sensor = camera, sensor
        self.spacing = self.pitch = max(round(camera.input_shape[0] / sensor[0]), 1)
        self.planes: list[Any] = [(..., *channel) for channel in np.ndindex(sensor[2:])]
        if len(sensor) == 2 and scene_kind(camera) == "colour":
            self.planes = [np.s_[row::2, column::2] for row, column in np.ndindex(2, 2)]
            self.spacing *= 2

    def pattern(self, down: int = 0, across: int = 0) -> Array:
        """The readings of a white point, so far from the middle of the scene."""
        A = self.camera
        point = np.zeros(A.input_shape, A.dtype)
        point[len(point) // 2 + down, point.shape[1] // 2 + across] = 1
        return np.array(A.forward(point)).reshape(self.sensor)

    @property
    def adds_light(self) -> bool:
        """Whether a point's pattern is positive, but for noise."""
        return length(np.minimum(pattern := self.pattern(), 0)) < _NOISE * length(pattern)

    @cached_property
    def change(self) -> float:
        """By what share a point's pattern changes, as it moves an eighth of the way across."""
        step = 2 * max(min(self.sensor[:2]) // 16, 1)  # It is even, to suit a colour mosaic.
        here = self.pattern()[:-step, :-step]
        there = self.pattern(step * self.pitch, step * self.pitch)[step:, step:]
        here, there = here - here.mean(), there - there.mean()
        size = max(length(here), length(there))
        return length(here - there) / size if size else math.inf

    @cached_property
    def is_regular(self) -> bool:
        """Whether a point's pattern is the same everywhere, and the sensor shows it whole."""
        light = self.pattern() if self.adds_light else np.abs(self.pattern())
        return self.change < _SAME and not is_lit_to_its_edge(light)

    def cosines(self, y: Array) -> Array:
        """The DCT of each plane of the readings, in that plane's place."""
        return self._by_plane(cosines, np.reshape(y, self.sensor))

    def pixels(self, amounts: Array) -> Array:
        """The inverse of `cosines`, in the camera's own shape."""
        return self._by_plane(pixels, amounts).reshape(self.camera.output_shape)

    @cached_property
    def diagonal(self) -> Array:
        """D, laid out as `cosines` are."""
        A, energies = self.camera, np.zeros(self.sensor, np.float32)
        if not self.is_regular:
            for part in range(_PROBES):
                scene = signs(tuple(A.input_shape), part, A.dtype)
                energies += self.cosines(A.forward(scene)) ** 2 / _PROBES
        else:
            patterns = [self.pattern(*place) for place in np.ndindex(self.spacing, self.spacing)]
            for plane in self.planes:
                energies[plane] = cosine_energies(
                    [it[plane] for it in patterns], energies[plane].shape
                )
        return np.asarray(np.maximum(energies, FAINTEST * energies.max()))

    def approximation(self, missing: Array) -> Operator:
        """As `Operator.approximation`."""
        return (_Bounded if self.is_regular else _Iterated)(self, missing)

    @cached_property
    def gram_bound(self) -> Array:
        """A value for each cosine, such that their diagonal matrix is no smaller than AAᵀ.

        It is a multiple of D. A smooth blur passes fine detail only at the scene's edges, where
        it far exceeds D. Such a D is raised by a floor, so that the multiple stays small.
        """
        like = np.zeros(self.sensor, self.camera.dtype)
        for floor in (0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1):
            raised = self.diagonal + floor * self.diagonal.max()
            gram = partial(self._whitened_gram, scale=raised**-0.5)
            if (top := largest_eigenvalue(gram, like, 0.01)) <= _LARGEST_MULTIPLE:
                break
        return np.asarray(top * raised)

    def completed(self, r: Array, missing: Array, gains: Array) -> Array:
        """`r` with the `missing` values that give it the least energy, weighted by cosine `gains`.

        Filtering the result with those gains gives nearly zero at the missing places.
        """
        if not missing.size:
            return r

        def response(values: Array) -> Array:
            spikes = np.zeros_like(r)
            spikes.put(missing, values)
            return self.pixels(gains * self.cosines(spikes)).take(missing)

        r = r.copy()
        r.put(missing, 0)
        # The least energy is known only once the values are roughly right, so this takes rounds.
        for _ in range(3):
            z = self.pixels(gains * self.cosines(r))
            leak = z.take(missing)
            allowed = _LEAK * math.sqrt(max(inner(z, r), 0) / row_energy(self.camera))
            if length(leak) <= allowed:
                break
            tolerance = min(max(allowed / length(leak) / 2, 1e-3), 0.1)
            r.put(missing, r.take(missing) - conjugate_gradients(response, leak, tolerance, 30))
        return r

    def _whitened_gram(self, u: Array, scale: Array) -> Array:
        """AAᵀ in the basis of cosines, with `scale` on either side."""
        A = self.camera
        return np.asarray(scale * self.cosines(A.forward(A.adjoint(self.pixels(scale * u)))))

    def _by_plane(self, transform: Map, values: Array) -> Array:
        if self.spacing == self.pitch:
            return transform(values)
        result = np.empty_like(values)
        for plane in self.planes:
            result[plane] = transform(values[plane])
        return result


@probed_once
def blur_of(camera: Operator) -> Blur | None:
    """What probing shows of a camera that blurs, or None for any other."""
    scene, sensor = tuple(camera.input_shape), tuple(camera.output_shape)
    if len(squeezed(sensor)) == 1 and math.prod(sensor) == math.prod(scene):
        sensor = scene
    if scene_kind(camera) not in ("grey", "colour") or len(sensor) not in (2, 3):
        return None
    if min(*scene[:2], *sensor[:2]) < _LEAST_SIDE or math.prod(sensor[2:]) > _MOST_CHANNELS:
        return None
    if (blur := Blur(camera, sensor)).pitch > _MOST_PITCH:
        return None
    if blur.change > _UNLIKE:
        return None
    low, high = np.quantile(blur.diagonal, [0.02, 0.98])
    return blur if high > _UNEVEN * low else None


class _Bounded(Operator):
    """A blur whose `solve_gram` divides by the bound on AAᵀ, at the cost of two DCTs.

    Missing readings are filled in roughly, so the solution z is not quite zero there. Cutting that
    leak off would leave smooth errors, which a blur magnifies without limit. So `adjoint` restores
    it, and the step is an exact one for the readings as they were filled in.
    """

    def __init__(self, blur: Blur, missing: Array) -> None:
        self.input_shape, self.output_shape = blur.camera.input_shape, blur.camera.output_shape
        self._blur, self._missing, self.dtype = blur, missing, blur.camera.dtype
        self._latest: tuple[Array, Array] | None = None

    def forward(self, x: Array) -> Array:
        return self._blur.camera.forward(x)

    def adjoint(self, y: Array) -> Array:
        if self._latest is not None:
            z, leak = self._latest
            y = y.copy()
            y.put(self._missing, y.take(self._missing) + inner(y, z) * leak)
        return self._blur.camera.adjoint(y)

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        blur = self._blur
        gains = 1 / (blur.gram_bound / _OVERSHOOT + np.float32(rho))
        z = blur.pixels(gains * blur.cosines(blur.completed(r, self._missing, gains)))
        if self._missing.size:
            leak = z.take(self._missing)
            z.put(self._missing, 0)
            self._latest = z.copy(), leak / (inner(z, z) or 1.0)
        return z


class _Iterated(_Bounded):
    """An irregular blur. Its `solve_gram` takes a few conjugate gradients, preconditioned by D."""

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        blur, kept = self._blur, np.ones(self.output_shape, self.dtype)
        kept.put(self._missing, 0)
        scale = (blur.diagonal + np.float32(rho)) ** -0.5

        def whitened_gram(u: Array) -> Array:
            z = kept * blur.pixels(scale * u)
            mapped = kept * self.forward(self.adjoint(z)) + np.float32(rho) * z
            return np.asarray(scale * blur.cosines(mapped))

        u = conjugate_gradients(whitened_gram, scale * blur.cosines(kept * r), _TOLERANCE, _STEPS)
        return np.asarray(kept * blur.pixels(scale * u))
