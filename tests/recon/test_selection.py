"""Where no prior is named, the readings choose one."""

import json

import numpy as np
import pytest
import scipy.sparse
import skimage.data
from scipy import ndimage

import csimaging as cs
from csimaging.cli import main

POINTS = "identity:ground=true"


def points(seed=0, side=64, ground=30):
    rng = np.random.default_rng(seed)
    return ground + (rng.random((side, side)) < 0.01) * rng.uniform(80, 220, (side, side))


def discs(side=96):
    rows, columns = np.indices((side, side)) / side
    circles = (0.5, 0.5, 0.42), (0.4, 0.35, 0.15), (0.65, 0.6, 0.1)
    return 70.0 * sum(np.hypot(rows - a, columns - b) < radius for a, b, radius in circles)


def fringes(side=96):
    rows, columns = np.indices((side, side))
    return 120 + 50 * np.cos(0.53 * rows + 0.2 * columns) + 50 * np.cos(0.11 * rows - 0.6 * columns)


def solved(x, ratio, **settings):
    camera = cs.operator("hadamard", shape=x.shape, ratio=ratio)
    result = cs.reconstruct(camera.forward(x), camera, **settings)
    return result, cs.psnr(x, result.image, 255)


@pytest.mark.parametrize(
    ("scene", "ratio", "prior"),
    [(points(), 0.2, POINTS), (discs(), 0.1, "tv"), (fringes(), 0.05, "dct")],
    ids=["points", "discs", "fringes"],
)
def test_a_scene_gets_the_prior_that_suits_it_unless_one_is_named(scene, ratio, prior):
    (result, ours), (named, usual) = (
        solved(scene, ratio, transform=it) for it in (None, "patch-dct")
    )
    assert (result.transform, named.transform, named.notes) == (prior, "patch-dct", ())
    assert f"Chose the prior {prior}," in result.notes[0]
    assert not result.warnings
    assert ours > usual + 4


@pytest.mark.parametrize("ratio", [0.1, 0.3])
def test_a_photograph_keeps_its_usual_prior(photograph, ratio):
    chosen, named = (solved(photograph, ratio, transform=it)[0] for it in (None, "patch-dct"))
    assert (chosen.transform, chosen.notes) == ("patch-dct", ())
    assert np.array_equal(chosen.image, named.image)


def test_bright_points_in_a_photograph_are_not_all_of_it(photograph):
    x = photograph + points(side=128, ground=0) / 2
    assert solved(x, 0.3)[1] > solved(x, 0.3, transform="patch-dct")[1] - 0.3


@pytest.mark.filterwarnings("ignore:The result does not explain:csimaging.DataWarning")
def test_an_operator_or_a_threshold_of_the_users_keeps_its_prior():
    camera = cs.operator("hadamard", shape=(64, 64), ratio=0.2)
    y = camera.forward(points())
    for solver in ("gap:sparsity=0.25", "admm:weight=1"):
        assert cs.reconstruct(y, camera, solver=solver, iterations=20).transform == "patch-dct"
    camera.default_transform = "diffusion"
    assert cs.reconstruct(y, camera).transform == "diffusion"


def test_the_iterations_asked_for_are_run_whatever_is_chosen():
    seen = []
    result, quality = solved(points(), 0.2, iterations=70, callback=seen.append)
    assert [step.iteration for step in seen] == list(range(1, 71))
    assert (result.transform, result.iterations) == (POINTS, 70)
    assert quality > 50


def test_a_run_goes_on_while_it_gains_unless_the_iterations_are_given():
    x = 255 * skimage.data.shepp_logan_phantom()[::3, ::3][:128, :128]
    (free, better), (fixed, worse) = (
        solved(x, 0.17, transform="tv", iterations=count) for count in (None, 60)
    )
    assert free.iterations > fixed.iterations == 60
    assert better > worse + 3


@pytest.mark.parametrize("kind", ["tones", "steps", "curve"])
def test_a_signal_that_is_not_made_of_spikes_is_recovered(kind):
    rng, t = np.random.default_rng(1), np.arange(256)
    x = {
        "tones": np.cos(np.pi * 37 / 256 * (t + 0.5)) + np.cos(np.pi * 150 / 256 * (t + 0.5)),
        "steps": np.repeat([0.3, 1, -0.4, 0.5], [50, 81, 70, 55]),
        "curve": 5 * ndimage.gaussian_filter1d(rng.normal(size=256), 8),
    }[kind]
    A = rng.normal(size=(90, 256))
    assert np.std(cs.reconstruct(A @ x, A).image - x) < 0.06 * x.std()


@pytest.mark.parametrize(("count", "spikes", "snr"), [(24, 3, None), (100, 28, None), (100, 8, 15)])
def test_spikes_that_need_every_reading_or_are_noisy_stay_spikes(count, spikes, snr):
    rng = np.random.default_rng(2)
    A, x = rng.normal(size=(count, 256)), rng.normal(size=256) * (rng.permutation(256) < spikes)
    y = cs.simulate(x, A, snr=snr)
    assert np.array_equal(*(cs.reconstruct(y, A, transform=it).image for it in (None, "identity")))


def test_a_cube_of_unknown_kind_is_found_to_hold_bands(photograph):
    shade = photograph[32:80, 32:80, None] / 255
    cube = 200 * shade * np.exp(-((np.arange(8) - 2 - 3 * np.flip(shade)) ** 2) / 18)
    camera = cs.operator("cassi", shape=cube.shape)
    result = cs.reconstruct(camera.forward(cube), (camera.forward, camera.adjoint))
    assert result.transform == "spectral"


def test_tiles_share_one_choice():
    x = points(side=96)
    camera = cs.operator("block", shape=x.shape, size=16, ratio=0.25)
    (result,) = cs.reconstruct_many([camera.forward(x)], camera, tile=48)
    assert (result.transform, len(result.notes)) == (POINTS, 1)
    assert cs.psnr(x, result.image, 255) > 45


def test_the_snapshots_of_a_file_share_one_choice_and_all_outputs_say_it(
    photograph, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    camera = cs.operator("hadamard", shape=(64, 64), ratio=0.2)
    faint = photograph[::2, ::2] / 100
    y = np.column_stack([camera.forward(x) for x in (faint, *map(points, range(4)))])
    np.save("scans.npy", y)
    line = "reconstruct scans.npy --shape 64x64 --raw --force -o out.npy"
    assert main([*line.split(), "--json", "--report", "page.html"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["transform"] == POINTS
    (note,) = (it for it in record["notes"] if it.startswith("Chose"))
    assert note in (tmp_path / "page.html").read_text()
    first = cs.reconstruct(y[:, 0], camera, transform=POINTS).image
    assert np.allclose(np.load("out.npy")[..., 0], first, atol=1e-3)
    assert main(line.split()) == 0
    printed = capsys.readouterr()
    assert f"gap with {POINTS}" in printed.out
    assert note in printed.err


def test_a_lattice_is_recovered_from_a_few_of_its_pixels():
    x, rng = fringes(), np.random.default_rng(0)
    kept = np.flatnonzero(rng.random(x.size) < 0.06)
    matrix = scipy.sparse.eye(x.size, format="csr")[kept]
    y = x.flat[kept] + rng.normal(0, 5, len(kept))
    result, patches = (
        cs.reconstruct(y, matrix, shape=x.shape, transform=it) for it in (None, "patch-dct")
    )
    assert result.transform == "dct"
    assert cs.psnr(x, result.image, 255) > cs.psnr(x, patches.image, 255) + 4
