"""The functions for many snapshots or files: `reconstruct_many`, `reconstruct_files`."""

import os
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csimaging.acquisition.request import Request
from csimaging.core.arrays import Shape
from csimaging.core.errors import DataWarning, InputError
from csimaging.core.solver import Solver
from csimaging.core.spec import Prebuilt
from csimaging.execution.scheduler import Scheduler, TaskGroup
from csimaging.execution.task import Method, Task
from csimaging.execution.tiles import check_side, cut
from csimaging.recon.adapters import PriorLike, as_operator
from csimaging.recon.arguments import Bounds
from csimaging.recon.complex_readings import real_readings
from csimaging.recon.result import Result
from csimaging.workflows.batch import Batch

File = str | os.PathLike[str]


def reconstruct_many(
    snapshots: Iterable[ArrayLike],
    operator: Any,
    *,
    transform: PriorLike | None = None,
    solver: str | Solver = "gap",
    shape: Shape | None = None,
    iterations: int | None = None,
    bounds: Bounds | None = None,
    holdout: float | None = None,
    noise: float | None = None,
    tile: int | None = None,
    executor: object = None,
) -> Iterator[Result]:
    """Yield `reconstruct` of each of one camera's `snapshots`, in order.

    A bounded number is taken from `snapshots` ahead of the results, so it may be a long generator.
    The arguments that are not listed here are those of `reconstruct`.

    Args:
        tile: Solve in tiles of about this many pixels a side. The operator must be local.
        executor: A `concurrent.futures.Executor` or a Dask client. It is left running.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> camera = cs.operator("hadamard", shape=(16, 16), ratio=0.5)
        >>> snapshots = (camera @ np.tri(16, k=k) for k in range(3))
        >>> [result.image.shape for result in cs.reconstruct_many(snapshots, camera)]
        [(16, 16), (16, 16), (16, 16)]
    """
    check_side(tile)
    method = Method.of(
        transform, solver, iterations=iterations, bounds=bounds, holdout=holdout, noise=noise
    )
    return _in_order(snapshots, operator, shape, method, tile, executor)


def _in_order(
    snapshots: Iterable[ArrayLike],
    source: Any,
    shape: Shape | None,
    method: Method,
    tile: int | None,
    executor: object,
) -> Iterator[Result]:
    """A snapshot's error is raised in its turn, after the results before it."""
    turns: deque[list[Result | Exception | None]] = deque()
    camera = None

    def task(readings: ArrayLike) -> Task:
        """Copy the readings, as a camera's driver may fill the same buffer again."""
        assert camera
        y = real_readings(np.asanyarray(readings), operator)
        return Task(camera=camera, measurements=y.copy(), method=method, dtype=operator.dtype)

    def due(most_waiting: int) -> Iterator[Result]:
        while turns and (turns[0] or len(turns) > most_waiting):
            if not turns[0]:
                scheduler.wait()
            elif isinstance(reply := turns.popleft()[0], Result):
                yield reply
            elif reply:
                raise reply

    def group(readings: ArrayLike, turn: list[Result | Exception | None]) -> TaskGroup:
        turns.append(turn)
        return TaskGroup(
            tasks=map(task, [readings]),
            tiles=tiles,
            accept=lambda _, result: turn.append(result),
            close=turn.append,
        )

    with Scheduler(executor) as scheduler:
        for readings in snapshots:
            if camera is None:
                operator = as_operator(source, np.asarray(readings), shape)
                camera = Prebuilt.of("operator", operator)
                tiles = cut(operator, tile, camera.name)
            scheduler.add(group(readings, []))
            yield from due(2 * scheduler.capacity)
        yield from due(0)


def reconstruct_files(
    files: File | Iterable[File],
    folder: File,
    *,
    format: str = "npy",
    tile: int | None = None,
    force: bool = False,
    executor: object = None,
    **flags: Any,
) -> list[dict[str, Any]]:
    """Do what `csimg reconstruct FILES -o FOLDER/` does, and return a record of each file.

    A file that fails raises nothing: its record has the status "failed", and an `error`.

    Args:
        files: Files and folders.
        folder: Where the results go. Those that are there and up to date are not made again.
        format: The suffix of the results, such as "png".
        tile: Solve in tiles of about this many pixels a side.
        force: Whether to redo every file, and to overwrite what is in the way.
        executor: A `concurrent.futures.Executor` or a Dask client. It is left running.
        flags: Other flags of the command, such as `ratio=0.2` or `mask="mask.mat"`.

    Example:
        >>> import csimaging as cs
        >>> records = cs.reconstruct_files(["data/video.mat"], "results")
        >>> records[0]["shape"], records[0]["error"]
        ((64, 64, 16), None)
    """
    request = Request.of(flags)
    for name, value in vars(request).items():
        if not isinstance(value, str | int | float | tuple | np.generic | None):
            raise InputError(
                f"Give {name} as text, as on the command line. For arrays and objects, use "
                "reconstruct_many."
            )
    names = [os.fspath(it) for it in ([files] if isinstance(files, str | os.PathLike) else files)]
    batch = Batch(names, Path(folder), request, format=format, tile=tile, force=force)
    with closing(batch):
        for note in batch.notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        batch.run(executor)
    return batch.records
