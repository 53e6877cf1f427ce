import json
import sys
import textwrap

import pytest

from csimaging.cli import main
from csimaging.core import registry


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make a package with one plugin, the class `Plugin`, visible for the length of a test."""
    modules = []

    def install(package, kind, name, source):
        module, site = package.replace("-", "_"), tmp_path / "site" / package
        info = site / f"{module}-1.2.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[csimaging.{kind}s]\n{name} = {module}:Plugin\n")
        header = "import numpy as np\nimport csimaging as cs\n"
        (site / f"{module}.py").write_text(header + textwrap.dedent(source))
        monkeypatch.syspath_prepend(site)
        modules.append(module)
        registry.installed.cache_clear()

    yield install
    for module in modules:
        sys.modules.pop(module, None)
    registry.installed.cache_clear()


@pytest.fixture
def csimg(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder. Returns its JSON if asked for, and else all it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        capsys.readouterr()
        ended = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert ended == status, out + err
        return json.loads(out) if "--json" in words else out + err

    return run


@pytest.fixture
def picture(tmp_path):
    from PIL import Image
    from skimage import data

    path = tmp_path / "scene.png"
    Image.fromarray(data.camera()).reduce(16).save(path)
    return path
