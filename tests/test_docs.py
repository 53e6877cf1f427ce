"""The code in the README and the docs runs, and their links lead somewhere."""

import doctest
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import csimaging
import csimaging.testing
from csimaging.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name(page):
    return page.name


def as_script(page):
    """One program, so that later blocks see the names and files of earlier ones."""
    return "\n".join(
        code
        if language == "python"
        else f"import subprocess; subprocess.run(['sh', '-ec', {code!r}], check=True)"
        for language, code in BLOCK.findall(page.read_text(encoding="utf-8"))
    )


@pytest.mark.parametrize("page", [page for page in PAGES if as_script(page)], ids=name)
def test_the_code_on_a_page_runs(page, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "page.py").write_text(as_script(page), encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """An empty current folder with the samples in it."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_each_camera_in_the_readme_works_without_a_warning(clone, capsys):
    lines = re.findall(r"\| `(data/.*)` \|", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert len(lines) == 8
    for line in lines:
        assert main(["reconstruct", *line.split(), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["warnings"] == [], line


@pytest.mark.parametrize(
    "thing",
    [
        thing
        for module in (csimaging, csimaging.testing)
        for thing in (getattr(module, name) for name in module.__all__)
        if ">>>" in (thing.__doc__ or "") and thing.__module__.startswith("csimaging")
    ],
    ids=lambda thing: thing.__name__,
)
def test_the_example_in_a_docstring_runs(thing, clone):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing):
        assert not runner.run(example).failed
    assert runner.tries


def beats_the_plain_picture(names):
    plain, result = (csimaging.psnr(names["scene"], names[it], 255) for it in ("plain", "result"))
    return result > plain + 5


GALLERY = {
    "ratio_sweep": lambda names: np.diff(names["scores"]).min() > 1,
    "gap_and_ait": lambda names: names["errors"]["gap"][-1] < names["errors"]["ait"][-1] < 1e-4,
    "sparse_signal": lambda names: np.allclose(names["recovered"], names["x"], atol=1e-3),
    "missing_pixels": beats_the_plain_picture,
    "fourier_samples": beats_the_plain_picture,
    "own_camera": beats_the_plain_picture,
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/gallery/*.py")), ids=name)
def test_a_script_of_the_gallery_shows_what_it_claims(script, clone):
    plt.switch_backend("agg")
    names = runpy.run_path(script)
    plt.close(names["figure"])
    assert GALLERY[script.stem](names)
    assert (clone / f"{script.stem}.png").exists()
    assert f"(gallery/{script.name})" in (ROOT / "docs/gallery.md").read_text(encoding="utf-8")


def test_the_citation_names_this_version():
    assert f"\nversion: {csimaging.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_notebook_shows_its_results_in_a_kernel(clone):
    (clone / "docs").mkdir()
    notebook = nbformat.read(ROOT / "docs/library.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": "docs"}}, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert re.findall("data:image/(...)", pages) == ["gif", "png", "png"]
    assert "100%" in pages
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert (clone / "docs/frames.gif").exists()


@pytest.mark.parametrize(
    "page",
    [*PAGES, *sorted(ROOT.glob("plugins/*/README.md"))]
    + [ROOT / name for name in ("CONTRIBUTING.md", "data/README.md", "benchmarks/README.md")],
    ids=name,
)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
