"""Writes a new plugin package from the templates beside this file."""

import os
import re
from importlib import resources
from pathlib import Path
from string import Template

from csimaging.core import registry
from csimaging.core.errors import InputError
from csimaging.core.registry import Kind
from csimaging.io.atomic import scratch_beside
from csimaging.io.outputs import check_folder


def write_package(name: str, kind: Kind, folder: Path) -> list[Path]:
    """Create `folder` with a working plugin called `name`, and return the files in it."""
    _check_name(name, kind)
    if os.path.lexists(folder):
        raise InputError(f"{folder} exists. Name a new folder with -o.")
    check_folder(folder)
    words = name.split("-")
    module = "_".join(["csimaging", *words])
    fields = {
        "name": name,
        "kind": kind,
        "module": module,
        "cls": "".join(word.capitalize() for word in [*words, kind]),
    }
    templates = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        f"src/{module}/__init__.py": f"{kind}.py",
        f"tests/test_{module}.py": "test.py",
    }
    with scratch_beside(folder) as scratch:
        for file, template in templates.items():
            text = (resources.files(__name__) / f"templates/{template}.tmpl").read_text("utf-8")
            (scratch / file).parent.mkdir(parents=True, exist_ok=True)
            (scratch / file).write_text(Template(text).substitute(fields), "utf-8")
        scratch.rename(folder)
    return [folder / file for file in templates]


def _check_name(name: str, kind: Kind) -> None:
    if not re.fullmatch(r"(?=.{1,40}$)[a-z][a-z0-9]*(-[a-z0-9]+)*", name):
        raise InputError(
            f"{name!r} cannot name a plugin. Use up to 40 lower-case letters, digits and hyphens, "
            "starting with a letter, as in my-camera."
        )
    for plugin in registry.installed(kind):
        if plugin.name == name and plugin.package != f"csimaging-{name}":
            raise InputError(
                f"The package {plugin.package} already has the {kind} {name}. Choose another name."
            )
