"""A built-in does no better than its public members alone, or than a copy of its source."""

import importlib
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import csimaging as cs
from csimaging.core import registry

pytestmark = pytest.mark.filterwarnings("ignore::csimaging.DataWarning")
MARGIN = 1.5
PACKAGE = Path(cs.__file__).parent


def built_in(kind):
    return [plugin.name for plugin in registry.installed(kind) if plugin.package == "csimaging"]


def public_part(plugin, base):
    """An instance of `base` that has the plugin's members of that contract, and nothing else."""
    names = {*dir(base), *base.__annotations__} - {"shape", "T", "H", "matvec", "rmatvec"}
    members = {}
    for name in (name for name in names if not name.startswith("_")):
        member = getattr(plugin, name)
        if name in ("simplified", "approximation", "begin"):
            member = hiding_its_result(member)
        if getattr(member, "__func__", None) is not getattr(base, name, object):
            members[name] = staticmethod(member) if hasattr(member, "__self__") else member
    return type("Stranger", (base,), members)()


def hiding_its_result(method):
    def hidden(it):
        base = next(
            (b for b in (cs.Operator, cs.Transform, cs.Denoiser) if isinstance(it, b)), None
        )
        return public_part(it, base) if base else it

    def member(self, argument):
        result = method(argument)
        return tuple(map(hidden, result)) if isinstance(result, tuple) else hidden(result)

    return member


def setting(name, photograph):
    """A scene, and the options of a camera for it."""
    still = np.pad(photograph[16:112:2, 16:112:2], 8)
    if name in ("cacti", "cup", "motion"):
        still = np.dstack([np.roll(still, k, 1) for k in range(6)])
    elif name in ("cassi", "spectral"):
        still = still[..., None] * np.linspace(0.4, 1, 6)
    options = {"shape": still.shape}
    if name == "matrix":
        rows = np.random.default_rng(0).random((600, *still.shape), np.float32)
        options["matrix"] = ndimage.gaussian_filter(rows, (0, 1, 1)).reshape(600, -1)
    return still, options


def score(scene, camera, y, **settings):
    return cs.psnr(scene, cs.reconstruct(y, camera, **settings).image, 255)


@pytest.mark.parametrize("name", built_in("operator"))
def test_an_operators_public_members_are_enough(name, photograph):
    scene, options = setting(name, photograph)
    camera = cs.operator(name, **options)
    y, stranger = cs.simulate(scene, camera, snr=45), public_part(camera, cs.Operator)
    assert score(scene, stranger, y) > score(scene, camera, y) - MARGIN


@pytest.mark.parametrize("name", built_in("transform"))
def test_a_priors_public_members_are_enough(name, photograph):
    scene, options = setting(name, photograph)
    camera = cs.operator({"motion": "cacti", "spectral": "cassi"}.get(name, "hadamard"), **options)
    y, prior = camera(scene), cs.transform(name)
    stranger = public_part(prior, cs.Transform if isinstance(prior, cs.Transform) else cs.Denoiser)
    scores = [score(scene, camera, y, transform=it) for it in (stranger, prior)]
    assert scores[0] > scores[1] - MARGIN


@pytest.mark.parametrize("name", ["lensless", "matrix", "hadamard", "separable"])
def test_a_copy_in_another_package_gives_the_same_picture(name, photograph, tmp_path, monkeypatch):
    package = f"lab_{name}"
    shutil.copytree(PACKAGE / "operators", tmp_path / package, ignore=lambda *_: ["__pycache__"])
    for file in (tmp_path / package).glob("*.py"):
        file.write_text(file.read_text("utf-8").replace("csimaging.operators", package), "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    scene, options = setting(name, photograph)
    camera = cs.operator(name, **options)
    copy = getattr(importlib.import_module(f"{package}.{name}"), type(camera).__name__)(**options)
    y = cs.simulate(scene, camera, snr=45)
    images = [cs.load(y, operator=it).reconstruct().image for it in (camera, copy)]
    np.testing.assert_allclose(*images, atol=0.01)
