"""Run a job in this process, from choosing its output to writing it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from csimaging.core.errors import InputError
from csimaging.core.solver import Step
from csimaging.io import outputs
from csimaging.io.assembly import assembly, joined
from csimaging.io.read import split_argument
from csimaging.pipeline.job import Job
from csimaging.pipeline.solve import Method, solve
from csimaging.pipeline.summary import Summary


def check_name(output: Path | None, inputs: Iterable[str], force: bool) -> None:
    """Refuse an output that would suit no job, since even building an operator can take long."""
    if output is None:
        return
    outputs.check_destination(output, inputs=inputs, force=force)
    known = dict.fromkeys(suffix for some in outputs.SUFFIXES.values() for suffix in some)
    if output.suffix.lower() not in known:
        raise InputError(
            f"Cannot write {output}: {output.suffix or 'a name with no suffix'} is not a known "
            f"format. Use one of {' '.join(known)}"
        )


def destination(job: Job, output: Path | None, inputs: Iterable[str], force: bool) -> Path:
    """The checked `output`, or else a new name in the current folder."""
    shape, kind = joined(job.scene_shape, job.kind, len(job))
    stem = f"{split_argument(job.source)[0].stem}-reconstructed"
    path = output or outputs.fresh_name(stem, outputs.DEFAULT_SUFFIX[kind], kind)
    outputs.check_output(path, shape, kind, inputs=[*job.inputs, *inputs], force=force)
    return path


def diagnosed(job: Job) -> Job:
    """The job, with the cheap warnings about a real camera's first snapshot."""
    if job.simulated:
        return job
    from csimaging.pipeline.diagnosis import quick_warnings

    found = quick_warnings(job.read(0), job.operator, mask=job.mask)
    return replace(job, warnings=(*job.warnings, *found))


def run(
    job: Job, method: Method, path: Path, advance: Callable[[float], None]
) -> tuple[Summary, list[Path]]:
    """Solve each snapshot and write them as one result. Return its figures and its files.

    After Ctrl-C, what there is so far goes to a new file with `partial` in its name.
    """
    summary = Summary(job, method)

    def report(index: int, step: Step) -> None:
        advance((index + step.iteration / step.planned) / len(job))

    with assembly(path, job.scene_shape, job.kind) as scenes:
        with suppress(KeyboardInterrupt):
            for unit in job:
                outcome = solve(unit, method, partial(report, unit.index))
                scenes.add(unit.index, outcome.result.image)
                summary.add(outcome)
                if outcome.result.stop_reason == "interrupted":
                    break
        if not summary.solved:
            raise KeyboardInterrupt
        return summary, scenes.write(_partial_name(path, job, summary), job.white, job.bits)


def _partial_name(path: Path, job: Job, summary: Summary) -> Path:
    if not summary.partial:
        return path
    stem = str(path.with_name(f"{path.stem}-partial"))
    if job.kind == "grey" and summary.solved == 1 and path.suffix.lower() == ".gif":
        return outputs.fresh_name(stem, ".png")
    return outputs.fresh_name(stem, path.suffix, job.kind)
