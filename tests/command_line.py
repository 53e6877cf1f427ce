"""Fixtures that run `csimg` in this process, on small scenes and with made-up plugins."""

import json
import os
import time
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

from csimaging.cli import main
from csimaging.core import registry
from csimaging.solvers.gap import Gap

SAMPLES = Path(__file__).parents[1] / "data"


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


_PLUGINS = '''
import os
import time
from pathlib import Path

import numpy as np

import csimaging as cs


class Bare(cs.Operator):
    """It has forward and adjoint, and no more."""

    def __init__(self, shape: tuple[int, ...], ratio: float = 0.5) -> None:
        self.input_shape = self.output_shape = shape
        self._open = (np.random.default_rng(0).random(shape) < ratio).astype(np.float32)

    def forward(self, x):
        return self._open * x

    def adjoint(self, y):
        return self._open * y


class Probe(cs.Denoiser):
    """A blur that signs in with a file in `log`, and then misbehaves as it is told."""

    def __init__(
        self, log: str = "", stall: int = 0, fatal: int = 0, gain: Path | None = None
    ) -> None:
        self._log, self._stall, self._fatal, self._calls = log, stall, fatal, 0
        self._gain = float(gain.read_text()) if gain else 1.0

    def denoise(self, x, sigma):
        self._calls += 1
        if x.shape[0] == self._fatal:
            os._exit(1)
        if self._log and self._calls >= self._stall:
            Path(self._log, str(os.getpid())).touch()
            while self._stall and not Path(self._log, "go").exists():
                time.sleep(0.02)
        return self._gain * (x + np.roll(x, 1, 0) + np.roll(x, 1, 1)) / 3
'''


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A folder with a package of plugins: the operator `bare` and the transform `probe`."""
    folder = tmp_path_factory.mktemp("site")
    info = folder / "lab_plugins-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-plugins\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[csimaging.operators]\nbare = lab_plugins:Bare\n"
        "[csimaging.transforms]\nprobe = lab_plugins:Probe\n"
    )
    (folder / "lab_plugins.py").write_text(_PLUGINS)
    return folder


@pytest.fixture
def plugins(site, monkeypatch):
    """Install them for this process and its children."""
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    registry.installed.cache_clear()
    yield
    registry.installed.cache_clear()


@pytest.fixture
def archive(frames):
    """mask.npy, and in/0.npy to in/3.npy with three snapshots each."""
    mask = np.random.default_rng(0).integers(0, 2, (24, 28, 4))
    np.save("mask.npy", mask)
    Path("in").mkdir()
    for number in range(4):
        video = np.roll(frames, 5 * number, axis=0)[..., :12].reshape(24, 28, 3, 4)
        np.save(f"in/{number}.npy", (video * mask[:, :, None]).sum(axis=-1))
    return "reconstruct in --mask mask.npy --iterations 4"


@pytest.fixture
def results():
    return lambda folder: {file.name: file.read_bytes() for file in Path(folder).glob("[!.]*")}


@pytest.fixture
def interrupt(monkeypatch):
    """Ctrl-C at the given step, counted through the whole run."""
    steps = Gap.steps

    def arm(at):
        countdown = count(at, -1)

        def interrupted(self, problem):
            for step in steps(self, problem):
                if not next(countdown):
                    raise KeyboardInterrupt
                yield step

        monkeypatch.setattr(Gap, "steps", interrupted)

    return arm


@pytest.fixture
def until():
    """Wait for another process to bring something about, and return that."""

    def until(found):
        deadline = time.monotonic() + 300
        while not (value := found()):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return value

    return until
