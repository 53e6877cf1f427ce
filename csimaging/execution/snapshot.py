"""A snapshot while it is solved: cut into tiles if need be, and put together again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from csimaging.execution.mosaic import sample
from csimaging.execution.task import Task
from csimaging.execution.tiles import Tile, blend
from csimaging.recon.reconstruct import plan_for
from csimaging.recon.result import Result
from csimaging.recon.run import Plan

_MOST_SCORED = 2**21
"""A partial result with more values is not scored, as that would keep the user waiting."""


def plan_of(task: Task) -> Plan | None:
    """The plan for a calibrated task, tuned on a sample of its scene."""
    operator, y = sample(task.camera.built, task.measurements)
    return plan_for(y, operator, **task.method.arguments())


class PendingSnapshot:
    """The task of a whole snapshot, with the results that have come for its parts.

    Left alone, each tile would judge contrast and noise by itself, and one would come out smoother
    than the next. So a plan is tuned on a sample of the whole scene, and every tile follows it.
    """

    def __init__(self, task: Task, tiles: Sequence[Tile]) -> None:
        task = task.calibrated() if tiles else task  # A tile is too small to show a fault.
        self.task, self._tiles, self._plan = task, tiles, None
        self.results: dict[int, Result] = {}
        """By the place of their tasks among `parts`."""
        if tiles:
            self._plan = plan_of(task)

    def parts(self) -> Iterator[Task]:
        if not self._tiles:
            yield self.task
        unscored = replace(self.task, truth=None, clip=False, warnings=(), plan=self._plan)
        for tile in self._tiles:
            readings = self.task.measurements[tile.readings].copy()
            yield replace(unscored, measurements=readings, window=tile.window)

    def result(self) -> Result:
        """The whole snapshot's result. For a part that never began, the first guess stands in."""
        task, tiles = self.task, self._tiles
        if tiles:
            parts = [self._part(place, tile) for place, tile in enumerate(tiles)]
            result = blend(tuple(task.camera.built.input_shape), tiles, parts)
            result = replace(result, warnings=task.warnings + result.warnings)
            if plan := self._plan:
                seconds = result.seconds + plan.seconds
                result = replace(result, noise_std=plan.noise_std, seconds=seconds)
        elif (result := self._part(0, None)).stop_reason != "interrupted":
            return result
        hurried = result.stop_reason == "interrupted" and result.image.size > _MOST_SCORED
        return (replace(task, truth=None) if hurried else task).scored(result)

    def _part(self, place: int, tile: Tile | None) -> Result:
        if place in self.results:
            return self.results[place]
        operator, y = self.task.camera.built, self.task.measurements
        if tile:
            operator, y = operator.window(*tile.window)[0], y[tile.readings]
        y = np.nan_to_num(np.asarray(y), posinf=0, neginf=0).astype(operator.dtype)
        operator, y = operator.simplified(y)
        return Result(
            image=operator.first_guess(y), history=(), stop_reason="interrupted", seconds=0
        )
