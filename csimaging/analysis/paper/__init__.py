"""The experiments of the paper's simulation section, and its claims put to the test."""

from collections.abc import Callable
from typing import NamedTuple

from csimaging.analysis.paper import convergence, image, noise, sweeps, theorems
from csimaging.analysis.paper.findings import Findings
from csimaging.analysis.paper.study import Study


class Experiment(NamedTuple):
    run: Callable[[Study], Findings]
    charts: tuple[str, ...]
    """The names of its charts, known before it runs so that their files can be checked."""
    pictures: tuple[str, ...] = ()


EXPERIMENTS = {
    "convergence": Experiment(convergence.run, tuple(convergence.CHARTS)),
    "m-sweep": Experiment(sweeps.kept, ("m-sweep",)),
    "k-sweep": Experiment(sweeps.nonzeros, ("k-sweep",)),
    "steps": Experiment(sweeps.steps, ("steps",)),
    "noise": Experiment(noise.run, ("noise",)),
    "theorems": Experiment(theorems.run, ("theorems",)),
    "image": Experiment(image.run, ("image",), image.PICTURES),
}
