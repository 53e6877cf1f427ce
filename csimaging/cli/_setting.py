"""The flags that say where work runs and how it is reported, and leave its result as it is."""

import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from csimaging.cli._progress import progress
from csimaging.core.errors import InputError
from csimaging.execution.cluster import check_workers, workers
from csimaging.io.outputs import check_destination
from csimaging.recon.progress import Advance


@dataclass(frozen=True)
class Setting:
    words: list[str]
    jobs: int | None
    scheduler: str | None
    report: Path | None
    force: bool
    json: bool

    def __post_init__(self) -> None:
        check_workers(self.jobs, self.scheduler)
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"Cannot write {self.report}: a report is a page. End it in .html.")

    @property
    def command(self) -> str:
        return shlex.join(self.words)

    def check_report(self, inputs: Iterable[str], replace: bool = False) -> None:
        if self.report:
            check_destination(self.report, inputs=inputs, force=self.force or replace)

    @contextmanager
    def working(self, label: str) -> Iterator[tuple[object, Advance]]:
        """The executor, and where to report progress. Ctrl-C in the block only ends the block."""
        begun = False
        with (
            suppress(KeyboardInterrupt),
            progress(label) as advance,
            workers(self.jobs, self.scheduler) as executor,
        ):
            begun = True
            yield executor, lambda share: advance(min(share, 0.99))
            advance(1)
        if not begun:
            raise KeyboardInterrupt
