"""The main job: simulate, reconstruct, score and write."""

import pickle
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import csimaging as cs
from csimaging.execution.task import Method, solve


def test_prints_the_figures_and_never_overwrites(csimg, picture):
    run = csimg("reconstruct scene.png --ratio 0.25 --solver gap --iterations 7")
    assert run.status == 0
    for words in ("PSNR", "SSIM", "256 (ratio 0.25)", "Iterations    7", "Time"):
        assert words in run.out
    assert "100%" in run.err
    assert iio.imread("scene-reconstructed.png").shape == picture.shape
    assert csimg.json("reconstruct scene.png")["output"] == "scene-reconstructed-2.png"


@pytest.mark.parametrize("peak", [255, 65535])
def test_scores_are_those_of_the_written_array(csimg, picture, peak):
    truth = np.where(picture > 128, peak, 0).astype(np.min_scalar_type(peak))
    iio.imwrite("stark.png", truth)
    record, image = csimg.solved("stark.png --ratio 0.2")
    assert (image.min(), image.max()) == (0, peak)
    truth, image = truth.astype(float), image.astype(float)
    assert record["psnr_db"] == pytest.approx(
        peak_signal_noise_ratio(truth, image, data_range=peak)
    )
    assert record["ssim"] == pytest.approx(structural_similarity(truth, image, data_range=peak))


def test_a_float_picture_is_not_clipped(csimg, picture):
    iio.imwrite("stark.tif", (picture > 128).astype(np.float32))
    record, image = csimg.solved("stark.tif --ratio 0.2")
    assert image.min() < 0 < 1 < image.max()
    assert record["data_range"] == 1


def test_colour_stays_colour(csimg, samples):
    iio.imwrite("colour.png", iio.imread(samples / "coffee.png")[::6, ::6])
    record = csimg.json("reconstruct colour.png --ratio 0.5 -o out.png")
    assert iio.imread("out.png").shape == (32, 43, 3)
    assert record["kind"] == "colour"
    assert record["psnr_db"] > 20


@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (16, 16)])
@pytest.mark.parametrize("level", [0, 200])
def test_flat_and_tiny_pictures_give_strict_json(csimg, shape, level):
    iio.imwrite("flat.png", np.full(shape, level, np.uint8))
    record, image = csimg.solved("flat.png --ratio 1")
    assert np.allclose(image, level, atol=0.5)
    assert record["psnr_db"] is None or record["psnr_db"] > 50


def test_the_ratio_reached_is_reported(csimg, picture):
    record = csimg.json("reconstruct scene.png --operator coded-aperture:cell=3x3")
    assert (record["measurements"], record["ratio"]) == (121, 121 / 1024)


def test_seed_noise_and_plugin_options_take_effect(csimg, picture):
    line = "scene.png --operator gaussian --transform wavelet:name=db4 --solver ait --ratio 0.3"
    first, again, other, noisy = (
        csimg.solved(f"{line} --iterations 5 {more}")[1]
        for more in ("--seed 3", "--seed 3", "--seed 4", "--seed 3 --snr 20")
    )
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    assert not np.allclose(first, noisy)


def test_a_seed_with_no_effect_is_pointed_out(csimg, picture):
    line = "reconstruct scene.png --seed 2 --iterations 2 --operator hadamard:order="
    assert "--seed has no effect" in csimg.json(line + "walsh")["warnings"][0]
    assert csimg.json(line + "permuted")["warnings"] == []


def test_the_decimal_mark_settles_a_text_file(csimg, picture):
    Path("y.csv").write_text("12,5\n" * 4)
    line = "y.csv --shape 2x2 --operator hadamard:order=natural"
    assert "--decimal" in csimg.refuses(f"reconstruct {line}")
    record, image = csimg.solved(f"{line} --decimal ,")
    assert (record["measurements"], record["warnings"]) == (4, [])
    assert image.sum() == pytest.approx(25, rel=0.05)
    assert "no effect" in csimg.json("reconstruct scene.png --decimal ,")["warnings"][0]


def test_holdout_is_scored_only_when_asked(csimg, picture):
    assert csimg.json("reconstruct scene.png --ratio 0.5")["holdout_db"] is None
    assert csimg.json("reconstruct scene.png --ratio 0.5 --holdout 0.1")["holdout_db"] > 0


def test_divergence_is_a_failed_run(csimg, picture):
    run = csimg("reconstruct scene.png --solver ait:step_size=50 --operator gaussian -o out.png")
    assert run.status == 1
    assert "diverged" in run.err
    assert [file.name for file in Path().iterdir()] == ["scene.png"]


def test_names_stay_text(csimg, picture):
    name = "[bold]{0}\x1b[2J:smile:.png"
    Path("scene.png").rename(name)
    run = csimg("reconstruct --iterations 2", name)
    assert r"[bold]{0}\x1b[2J:smile:-reconstructed.png" in run.out
    assert "\x1b" not in run.out + run.err


def test_a_pickled_task_solves_without_its_files(csimg, samples):
    Path("video.mat").write_bytes((samples / "video.mat").read_bytes())
    group = cs.load("video.mat").group(Method.of(None, "gap", iterations=5), print, indices=[1])
    sent = pickle.dumps([*group.tasks])
    _, whole = csimg.solved("video.mat --iterations 5")
    Path("video.mat").unlink()
    assert np.array_equal(solve(*pickle.loads(sent)).image, whole[..., 8:])


def test_photons_are_simulated_by_every_command_that_simulates(csimg, picture):
    line = "scene.png --operator hadamard:split=true --ratio 0.5"
    clean, noisy = (csimg.solved(f"{line} {flag}")[0] for flag in ("", "--photons 1e5"))
    assert noisy["psnr_db"] < clean["psnr_db"] - 3
    csimg.json(f"sense {line} --photons 1e5 -o capture.npz")
    assert csimg.solved("capture.npz --truth scene.png")[0]["psnr_db"] == noisy["psnr_db"]
    (cell,) = csimg.json(f"compare {line} --photons 1e5")["cells"]
    assert cell["psnr_db"] == noisy["psnr_db"]
