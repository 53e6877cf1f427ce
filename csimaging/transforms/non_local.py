"""Self-similarity: a group of similar patches has low rank."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, Scene, real_array, scene_of
from csimaging.core.errors import InputError
from csimaging.core.prior import Denoiser, Schedule
from csimaging.transforms._channels import cube_shape, from_planes, principal_components, to_planes
from csimaging.transforms._patch_groups import Grouping, Groups, padded
from csimaging.transforms.patch_dct import PatchDct

_THRESHOLD = 1.1
"""Singular values are halved at this multiple of the largest that noise alone would give."""
_CALLS_PER_MATCH = 2


class _Recipe(NamedTuple):
    schedule: Schedule
    groupings: list[Grouping]
    """These take turns. An artefact that looks like structure to one is noise to another."""
    rounds: int = 2
    """How sharp the threshold is."""
    components: int = 0
    """If not zero, groups take only brightness (one), or this many principal components.

    The fainter components hold too little to match on, and go to the patch DCT.
    """


_GREY = _Recipe(
    Schedule(iterations=54, first=0.45, last=0.33, damping=2.2, refines=True),
    [
        Grouping(5, 5, 32, (1, 24, 48), strength=0.85),
        Grouping(8, 7, 48, (1, 32, 32)),
        Grouping(4, 3, 16, (1, 32, 48)),
    ],
)
_RECIPES = {
    "colour": _GREY._replace(components=1),
    "video": _Recipe(
        Schedule(
            iterations=90, first=0.6, last=0.3, floor=0.035, damping=1.2, caution=0.25, refines=True
        ),
        [
            Grouping(12, 12, 48, (3, 24, 32)),
            Grouping(6, 6, 48, (8, 24, 32), depth=3),
            Grouping(8, 8, 32, (8, 32, 32), depth=2, strength=1.25),
        ],
        rounds=3,
    ),
    "spectral": _Recipe(
        Schedule(
            iterations=60, first=1.0, last=1.7, floor=0.12, damping=1.5, caution=0.5, refines=True
        ),
        [Grouping(5, 5, 32, (1, 32, 32), depth=3), Grouping(8, 7, 48, (1, 32, 32), depth=3)],
        components=3,
    ),
}


class NonLocal(Denoiser):
    """The best quality: groups similar patches and shrinks each group's singular values.

    Video is matched across frames, and a cube in the few principal components of its bands.
    It starts from the result of the fast default. Time is in proportion to `effort`.
    """

    def __init__(self, effort: float = 1.0) -> None:
        if not 0 < effort <= 1000:
            raise InputError(f"The effort must lie in (0, 1000], not {effort}. The default is 1.")
        self._effort = effort

    def denoise(self, x: Array, sigma: float) -> Array:
        recipe = _RECIPES.get(scene_of(np.shape(x)), _GREY)
        turns = [_Run(recipe._replace(groupings=[one])) for one in recipe.groupings]
        return np.asarray(np.mean([turn.denoise(x, sigma) for turn in turns], axis=0))

    def schedule(self, scene: Scene) -> Schedule:
        schedule = _RECIPES.get(scene, _GREY).schedule
        return replace(schedule, iterations=max(2, round(schedule.iterations * self._effort)))

    def begin(self, scene: Scene) -> Denoiser:
        return _Run(_RECIPES.get(scene, _GREY))


class _Run(Denoiser):
    """One reconstruction. Patches are matched on the last result, which is cleaner than `x`."""

    def __init__(self, recipe: _Recipe) -> None:
        self._recipe = recipe
        self._calls = 0
        self._last: Array | None = None
        self._groups: Groups | None = None

    def denoise(self, x: Array, sigma: float) -> Array:
        x, recipe = real_array(x, "image"), self._recipe
        if sigma <= 1e-30 or not np.isfinite(x).all():
            return x.copy()
        cube = x.reshape(cube_shape(x.shape))
        if recipe.components:
            basis = principal_components(cube) if recipe.components > 1 else None
            planes = to_planes(cube, basis)
            planes[: recipe.components] = self._shrink(planes[: recipe.components], sigma)
            for faint in planes[recipe.components :]:
                faint[:] = PatchDct().denoise(faint, sigma)
            cube = from_planes(planes, 3, basis)
        else:
            cube = self._shrink(cube.transpose(2, 0, 1), sigma).transpose(1, 2, 0)
        return np.ascontiguousarray(cube).reshape(x.shape)

    def _shrink(self, given: Array, sigma: float) -> Array:
        recipe, planes = self._recipe, padded(given / np.float32(sigma))
        turn, rest = divmod(self._calls, _CALLS_PER_MATCH)
        grouping = recipe.groupings[turn % len(recipe.groupings)]
        if self._groups is None or not rest:
            guide = planes if self._last is None else self._last
            self._groups = Groups(guide, grouping, 1 if recipe.components else grouping.depth, turn)
        threshold = _THRESHOLD * grouping.strength * self._groups.noise_edge
        planes -= self._groups.noise_in(planes, threshold, recipe.rounds)
        self._last, self._calls = planes, self._calls + 1
        return planes[:, : given.shape[1], : given.shape[2]] * np.float32(sigma)
