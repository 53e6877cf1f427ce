"""`csimg plugins new`: from nothing to a picture, through pip."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

KINDS = ("operator", "transform", "solver")
PROJECT = Path(__file__).parents[2]


def test_each_kind_installs_passes_and_reconstructs(csimg, picture, tmp_path):
    site = tmp_path / "site"
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def python(*words):
        done = subprocess.run(
            [sys.executable, *map(str, words)],
            env=os.environ | {"PYTHONPATH": paths},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    for kind in KINDS:
        csimg("plugins", "new", f"my-{kind}", "--kind", kind)
    folders = [tmp_path / f"my-{kind}" for kind in KINDS]
    offline = ["--no-index", "--no-build-isolation", "--no-deps", "--disable-pip-version-check"]
    python("-m", "pip", "install", *offline, "--no-cache-dir", "--target", site, *folders)
    assert "3 passed" in python("-m", "pytest", "-q", *folders)

    commands = [["plugins", "check", f"my-{kind}"] for kind in KINDS]
    commands += [["reconstruct", str(picture), "--ratio=0.5", f"--{k}=my-{k}"] for k in KINDS]
    script = f"from csimaging.cli import main\nfor c in {commands}: assert not main([*c, '--json'])"
    reports = [json.loads(line) for line in python("-c", script).splitlines()]
    assert [report["package"] for report in reports[:3]] == [f"csimaging-my-{k}" for k in KINDS]
    # A flat picture scores 11 dB.
    assert min(report["psnr_db"] for report in reports[3:]) > 19


def test_no_package_asks_an_index_for_csimaging(csimg, tmp_path):
    assert "pip install -e ./requests" in csimg("plugins", "new", "requests", "--kind", "solver")
    for file in [tmp_path / "requests/pyproject.toml", *PROJECT.glob("plugins/*/pyproject.toml")]:
        settings = tomllib.loads(file.read_text())
        project = settings["project"]
        needs = [
            settings["build-system"],
            project["dependencies"],
            project["optional-dependencies"],
        ]
        assert "csimaging" not in str(needs)


@pytest.mark.parametrize("name", ["../up", "My Camera", "3d", "a--b", "a:b", "é", "x" * 41, "gap"])
def test_an_unusable_name_writes_nothing(name, csimg, tmp_path):
    assert "name" in csimg("plugins", "new", name, "--kind", "solver", status=2)
    assert not list(tmp_path.iterdir())


def test_a_folder_is_never_overwritten(csimg, tmp_path):
    (tmp_path / "mine").mkdir()
    assert "exists" in csimg("plugins", "new", "mine", "--kind", "solver", status=2)
    csimg("plugins", "new", "mine", "--kind", "solver", "-o", "other")
    assert (tmp_path / "other/src/csimaging_mine/__init__.py").is_file()
    assert not list((tmp_path / "mine").iterdir())
