"""A small package of kernels, run again after its files or its cache have changed."""

import os
import subprocess
import sys

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "STEP = 1\n",
    "shared.py": "from pack.constants import (\n    STEP,\n)\n\nSIZE = 10 * STEP\n",
    "kernels.py": (
        "from csimaging.core.compiled import kernel\nfrom pack import shared\n\n"
        "@kernel\ndef add(x):\n    return x + shared.SIZE\n"
    ),
}


@pytest.fixture
def run(tmp_path):
    """Gives the kernel's result, and how often it was found in the cache."""
    (tmp_path / "pack").mkdir()
    for name, source in FILES.items():
        (tmp_path / "pack" / name).write_text(source)
    code = "from pack.kernels import add; print(add(1), add.stats.cache_hits.total())"
    settings = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": "cache"}, "text": True}
    return lambda: subprocess.check_output([sys.executable, "-Bc", code], **settings).split()


def test_a_change_in_an_imported_file_reaches_the_kernel(run, tmp_path):
    assert [run(), run()] == [["11", "0"], ["11", "1"]]
    (tmp_path / "pack" / "constants.py").write_text("STEP = 2\n")
    assert run() == ["21", "0"]
    assert len(list(tmp_path.rglob("*.nb?"))) == 2


@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nbi", lambda _: b""), ("*.nbc", lambda data: data[:900] + bytes(512) + data[1412:])],
)
def test_a_damaged_cache_is_rebuilt(run, tmp_path, files, damage):
    run()
    (file,) = tmp_path.rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [["11", "0"], ["11", "1"]]
