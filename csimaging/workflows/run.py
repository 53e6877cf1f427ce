"""The reconstruction of one input, from choosing its output file to writing it."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from csimaging.acquisition.acquisition import Acquisition
from csimaging.core.errors import InputError
from csimaging.execution.scheduler import TaskGroup
from csimaging.execution.summary import Summary, figures_of
from csimaging.execution.task import Method
from csimaging.io import outputs
from csimaging.io.colour import is_true_colour
from csimaging.io.read import split_argument
from csimaging.recon.adapters import default_transform
from csimaging.recon.result import Result
from csimaging.recon.sampling import reported_readings
from csimaging.workflows.assembly import Assembly

_FALSE_COLOUR = (
    "The cube's picture is in false colour. For true colour, give the wavelengths of visible "
    "bands, as in --wavelengths 450:650."
)


def check_name(output: Path | None, inputs: Iterable[str], force: bool) -> None:
    """Refuse an output that would suit no result, since even building an operator can take long."""
    if output is None:
        return
    outputs.check_destination(output, inputs=inputs, force=force)
    if output.suffix.lower() not in outputs.KNOWN_SUFFIXES:
        raise InputError(
            f"Cannot write {output}: {output.suffix or 'a name with no suffix'} is not a known "
            f"format. Use one of {' '.join(outputs.KNOWN_SUFFIXES)}"
        )


def destination(
    acquisition: Acquisition,
    output: Path | None,
    inputs: Iterable[str],
    force: bool,
    suffix: str | None = None,
) -> Path:
    """The checked `output`, or else a new name in the current folder."""
    shape, kind = acquisition.joined(acquisition.snapshots)
    stem = f"{split_argument(acquisition.source)[0].stem}-reconstructed"
    path = output or outputs.fresh_name(stem, suffix or outputs.DEFAULT_SUFFIX[kind], kind)
    inputs = [*acquisition.saving.inputs, *inputs]
    outputs.check_output(path, shape, kind, inputs=inputs, force=force)
    return path


class Run:
    """Gathers an acquisition's snapshots as they are solved, and writes them as one. Close it.

    With a `spool`, it goes on from the snapshots that an earlier run left there.
    """

    def __init__(
        self, acquisition: Acquisition, method: Method, path: Path, spool: Path | None = None
    ) -> None:
        self.acquisition, self.method, self._path = acquisition, method, path
        self.summary = Summary(acquisition.snapshots, acquisition.warnings)
        self.notes = acquisition.notes
        if acquisition.kind == "spectral" and not is_true_colour(acquisition.saving.wavelengths):
            self.notes += (_FALSE_COLOUR,)
        self.first: Result | None = None
        """The result of the first snapshot, if it was solved in this run."""
        self.scenes = Assembly(path, acquisition, spool)
        for figures in self.scenes.recover():
            self.summary.add(figures)

    def group(self, tile: int | None, trace: bool = False) -> TaskGroup:
        """The snapshots that are still to be solved."""
        left = [index for index in range(self.acquisition.snapshots) if index not in self.scenes]
        return self.acquisition.group(
            self.method, self._accept, tile=tile, indices=left, trace=trace
        )

    def target(self) -> Path:
        """Where the result goes: after Ctrl-C, to a new file with `partial` in its name."""
        path, kind = self._path, self.acquisition.kind
        if not self.summary.partial:
            return path
        if kind == "grey" and self.summary.solved == 1 and path.suffix.lower() == ".gif":
            path = path.with_suffix(".png")
        return outputs.partial_name(path, kind)

    def record(self) -> dict[str, Any]:
        """What `--json` prints, but for the files written."""
        acquisition, summary = self.acquisition, self.summary
        readings = reported_readings(acquisition.operator)
        usual = default_transform(acquisition.operator)
        shape, kind = acquisition.joined(summary.solved)
        return {
            "input": acquisition.source,
            **(figures := summary.figures()),
            "data_range": acquisition.data_range,
            "measurements": readings * summary.solved,
            "ratio": readings / math.prod(acquisition.scene_shape),
            "simulated": acquisition.origin != "measurements",
            "partial": summary.partial,
            "snapshots": summary.solved,
            "scored_snapshots": summary.scored,
            "shape": shape,
            "kind": kind,
            "operator": str(acquisition.camera),
            "transform": str(self.method.transform or figures["transform"] or usual),
            "solver": str(self.method.solver),
            "notes": self.notes + figures["notes"],
        }

    def write(self) -> dict[str, Any]:
        """Write what has been solved, and return the whole record."""
        files = self.scenes.write(self.target())
        return self.record() | {"output": files[0], "files": files}

    def close(self) -> None:
        self.scenes.close()

    def _accept(self, index: int, result: Result) -> None:
        figures = figures_of(result)
        self.scenes.add(
            index, result.image, None if result.stop_reason == "interrupted" else figures
        )
        self.summary.add(figures)
        if index == 0:
            self.first = result
