import json
from dataclasses import dataclass
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

from csimaging.cli import main

SAMPLES = Path(__file__).parents[2] / "data"


@dataclass
class Run:
    status: int
    out: str
    err: str


class Csimg:
    """Runs the command in this process, in an empty folder."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line, *more):
        status = main([*line.split(), *map(str, more)])
        return Run(status, *self._capsys.readouterr())

    def json(self, line, *more):
        run = self(line, *more, "--json")
        assert run.status == 0, run.err
        return json.loads(run.out, parse_constant=pytest.fail)

    def solved(self, line, *more):
        """The record and the array of a reconstruction."""
        record = self.json(f"reconstruct {line}", *more, "-o", "result.npy", "--force")
        return record, np.load("result.npy")

    def refuses(self, line, *more):
        """The one message of a command that must end as bad input and write nothing."""
        before = sorted(Path().rglob("*"))
        run = self(line, *more)
        assert (run.status, run.out) == (2, ""), run.err
        assert "Traceback" not in run.err
        assert "Reconstructing" not in run.err
        assert sorted(Path().rglob("*")) == before
        return run.err


@pytest.fixture
def csimg(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Csimg(capsys)


@pytest.fixture
def samples():
    return SAMPLES


@pytest.fixture
def picture(csimg):
    """A 32×32 8-bit picture, also saved as scene.png."""
    pixels = iio.imread(SAMPLES / "camera.png")[20:148, 60:188]
    pixels = pixels.reshape(32, 4, 32, 4).mean(axis=(1, 3)).astype(np.uint8)
    iio.imwrite("scene.png", pixels)
    return pixels


@pytest.fixture
def frames(picture):
    """24×28×16: the picture drifting sideways."""
    return np.dstack([np.roll(picture, t // 3, axis=1)[:24, :28] for t in range(16)]).astype(float)


@pytest.fixture
def decibels():
    return lambda truth, image: 10 * np.log10(255**2 / np.mean((image - truth) ** 2))
