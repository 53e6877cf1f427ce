"""Calibration as the user meets it, through `cs.load`."""

import json
import re

import numpy as np
import pytest
import scipy.linalg
from scipy import ndimage

import csimaging as cs
from csimaging.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::csimaging.DataWarning")


def test_the_snapshots_of_a_file_share_one_calibration(photograph, rng):
    frames = np.dstack([photograph[16:80, k : 64 + k] for k in range(12)])
    mask = rng.integers(2, size=(64, 64, 4)).astype(float)
    seen = ndimage.gaussian_filter(mask, (0.6, 0.6, 0))
    y = (frames.reshape(64, 64, 3, 4) * seen[:, :, None]).sum(axis=3) + 40
    results = [
        cs.load(y, mask=mask, raw=raw).reconstruct(transform="diffusion") for raw in (True, False)
    ]
    for result in results:
        blur, dark = result.warnings
        assert "blurred by 0.6 pixels" in blur
        assert "dark level of" in dark
    raw, calibrated = (cs.psnr(frames, result.image, 255) for result in results)
    assert calibrated > raw + 3


def test_a_matrix_in_matlabs_order_is_read_so(photograph, rng):
    matrix = rng.normal(size=(64, 256))
    y = cs.operator("block", shape=(128, 128), matrix=matrix, column_major=True).forward(photograph)
    result = cs.load(y, matrix=matrix).reconstruct()
    assert "column_major=true" in result.warnings[0]
    assert cs.psnr(photograph, result.image, 255) > 25


def test_the_measurements_have_blocks_that_were_listed_by_columns_in_place(photograph, rng):
    matrix, scene = rng.normal(size=(64, 256)), photograph[:96]
    y = cs.operator("block", shape=scene.shape, matrix=matrix).forward(scene)
    for listed in (y, y.swapaxes(0, 1)):
        capture = cs.load(listed.reshape(-1, 64), matrix=matrix, shape=scene.shape)
        np.testing.assert_array_equal(capture.measurements, y)


def test_each_detector_is_calibrated_on_its_own(photograph):
    scene = photograph[::4, ::4, None] * np.array([1, 0.7, 0.5])
    spec = "hadamard:order=natural,signed=false"
    camera = cs.operator(spec, shape=(32, 32), ratio=1)
    y = np.stack([camera.forward(scene[..., k]) for k in range(3)], axis=-1)
    y[:, 1] += 0.2 * y[:, 1].mean()
    result = cs.load(y, operator=spec, shape=(32, 32, 3)).reconstruct()
    (said,) = result.warnings
    assert said.startswith("Channel 2: ")
    assert result.image[0, 0, 1] == pytest.approx(scene[0, 0, 1], abs=30)


@pytest.fixture
def scans(photograph, rng):
    """A scene, forty scans of it of which one drifts, and the keywords that load them."""
    scene, spec = photograph[::4, ::4], "hadamard:order=natural,signed=false"
    y = ((scipy.linalg.hadamard(1024) > 0) @ scene.ravel())[:, None] + rng.normal(0, 10, (1024, 40))
    y[:, 17] *= np.linspace(1.02, 0.98, 1024)
    return scene, y, {"operator": spec, "shape": (32, 32)}


def test_every_scan_of_a_file_is_looked_at(scans):
    scene, y, flags = scans
    with pytest.warns(cs.DataWarning) as issued:
        result = cs.load(y, **flags).reconstruct()
    (said,) = result.warnings
    assert [str(it.message) for it in issued] == [said]
    assert said.startswith("Snapshot 18: The lamp")
    assert cs.psnr(scene, result.image[..., 17], 255) > 35


def test_a_correction_is_labelled_apart_from_a_warning(scans, tmp_path, capsys):
    np.save(tmp_path / "scan.npy", scans[1][:, 17])
    command = ["reconstruct", str(tmp_path / "scan.npy"), "--operator", scans[2]["operator"]]
    command += ["--shape", "32x32", "-o", str(tmp_path / "out.png"), "--force", "--json"]
    assert main([*command, "--report", str(tmp_path / "report.html")]) == 0
    printed = capsys.readouterr()
    assert "Corrected: The lamp" in printed.err
    assert json.loads(printed.out)["warnings"][0].startswith("The lamp")
    assert "Corrected: The lamp" in (tmp_path / "report.html").read_text()
    assert main([*command, "--raw"]) == 0
    assert re.search("Warning: The lamp.* Leave out --raw", capsys.readouterr().err)


def test_advice_in_python_names_the_keyword(scans):
    capture = cs.load(scans[1][:, 17], raw=True, **scans[2])
    for (said,) in (capture.inspect().warnings, capture.reconstruct().warnings):
        assert "Leave out raw=True" in said
    with pytest.raises(cs.InputError, match="shape=") as refusal:
        cs.load(np.arange(50.0))
    assert "--" not in str(refusal.value)


def test_the_blank_edge_lines_of_an_exposure_tile_are_no_dispersion(photograph):
    frames = np.dstack([photograph[16:80, k // 4 : 64 + k // 4] for k in range(16)])
    mask = np.eye(16)[np.tile(np.arange(16).reshape(4, 4), (16, 16))]
    capture = cs.load((frames * mask).sum(axis=2), mask=mask)
    assert (capture.kind, capture.operator.input_shape) == ("video", frames.shape)
    assert not capture.inspect().warnings
