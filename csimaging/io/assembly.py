"""The snapshots of one file, joined into one result without holding them all in memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from csimaging.core.arrays import Shape
from csimaging.io.atomic import scratch_beside
from csimaging.io.variables import Array, Kind
from csimaging.io.video import video_writer
from csimaging.io.write import write_scene


def joined(shape: Shape, kind: Kind, count: int) -> tuple[Shape, Kind]:
    """What `count` scenes make together: grey ones and videos a video, others a plain array."""
    if count == 1:
        return shape, kind
    if kind in ("grey", "video"):
        return (*shape[:2], (*shape, 1)[2] * count), "video"
    return (*shape, count), "signal"


class Assembly:
    """Takes scenes in any order, and keeps them on disk until they are written."""

    def __init__(self, spool: IO[bytes], shape: Shape, kind: Kind) -> None:
        self._spool, self._shape, self._kind = spool, shape, kind
        self._places: dict[int, int] = {}

    def add(self, index: int, scene: Array) -> None:
        place = self._spool.seek(0, 2)
        np.save(self._spool, scene)
        self._places[index] = place

    def write(self, path: Path, white: float | None, bits: int | None) -> list[Path]:
        """Write the scenes that have come, in order, and return the files written."""
        shape, kind = joined(self._shape, self._kind, len(self._places))
        if kind != "video":
            whole = np.stack(list(self._scenes()), axis=-1).reshape(shape)
            return write_scene(path, whole, kind, data_range=white, bits=bits)
        with video_writer(path, (shape[0], shape[1], shape[2]), data_range=white, bits=bits) as out:
            for number, frames in enumerate(map(np.atleast_3d, self._scenes())):
                out.write(number * frames.shape[2], frames)
        return [path]

    def _scenes(self) -> Iterator[Array]:
        for _, place in sorted(self._places.items()):
            self._spool.seek(place)
            yield np.load(self._spool, allow_pickle=False)


@contextmanager
def assembly(beside: Path, shape: Shape, kind: Kind) -> Iterator[Assembly]:
    """An assembly for scenes of `shape`, spooled to a nameless file in the output's folder."""
    with scratch_beside(beside) as scratch, tempfile.TemporaryFile(dir=scratch.parent) as spool:
        yield Assembly(spool, shape, kind)
