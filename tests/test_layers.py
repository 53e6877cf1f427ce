"""Imports point the way that docs/architecture.md says, late ones included."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import csimaging
from csimaging.core import registry

PACKAGE = Path(csimaging.__file__).parent
PLUGINS = ["operators", "transforms", "solvers"]
LAYERS = ["core", "io", "recon", "calibration", "execution", "acquisition", "workflows"]
LAYERS += ["analysis", "report", "testing", "scaffold", "cli"]
MODULES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(file.read_text(encoding="utf-8"))
    )
    for file in PACKAGE.rglob("*.py")
}


def imports(module):
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, module
            for alias in node.names if node.module in MODULES else ():
                below = f"{node.module}.{alias.name}"
                yield below if below in MODULES else node.module


def folder_of(module):
    return [*module.split("."), ""][1]


def test_every_folder_has_a_place():
    assert {folder_of(module) for module in MODULES} == {"", *LAYERS, *PLUGINS}


@pytest.mark.parametrize("folder", LAYERS + PLUGINS)
def test_a_folder_imports_only_those_before_it(folder):
    allowed = LAYERS[: LAYERS.index(folder)] if folder in LAYERS else ["core"]
    found = {
        (module, imported)
        for module in MODULES
        if folder_of(module) == folder
        for imported in imports(module)
    }
    assert found
    may_know_the_version = [""] * (folder in ("report", "scaffold", "cli"))
    sound = {folder, *allowed, *may_know_the_version}
    assert {pair for pair in found if folder_of(pair[1]) not in sound} == set()


def test_there_is_no_cycle_among_the_modules():
    graph = {module: set(imports(module)) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_code_outside_the_operators_tests_for_a_cameras_name():
    # Matrix and block are also everyday words, and experiments choose their own camera.
    names = {plugin.name for plugin in registry.installed("operator")} - {"matrix", "block"}
    found = {
        (module, node.value)
        for module, tree in MODULES.items()
        if folder_of(module) not in ("operators", "analysis", "testing")
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in names
    }
    assert found == set()


def private_members(tree):
    """The private names that the classes of a module define, or set on `self`."""
    names = set()
    for cls in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in ast.walk(cls):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                names.add(node.attr)
        for node in cls.body:
            targets = getattr(node, "targets", [getattr(node, "target", None)])
            stored = (it for target in targets if target for it in ast.walk(target))
            names |= {getattr(node, "name", ""), *(getattr(it, "id", "") for it in stored)}
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def privileges(modules):
    """Where code outside the plugins names a plugin's private member, even as text."""
    plugins = [tree for module, tree in modules.items() if folder_of(module) in PLUGINS]
    private = set().union(*map(private_members, plugins))
    found = set()
    for module, tree in modules.items():
        foreign = private - private_members(tree) if folder_of(module) not in PLUGINS else ()
        for node in ast.walk(tree):
            name = node.value if isinstance(node, ast.Constant) else getattr(node, "attr", None)
            is_own = getattr(getattr(node, "value", None), "id", None) == "self"
            if name in foreign and not is_own:
                found.add((module, name))
    return found


def test_no_code_outside_the_plugins_reads_their_private_members():
    assert privileges(MODULES) == set()


@pytest.mark.parametrize("code", ["camera._psf", "getattr(camera, '_psf', None)"])
def test_such_a_read_would_be_found(code):
    spy = "csimaging.recon.spy"
    assert privileges(MODULES | {spy: ast.parse(code)}) == {(spy, "_psf")}
