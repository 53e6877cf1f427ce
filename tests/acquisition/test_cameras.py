"""Files as labs have them. Each is made in plain NumPy, by the field's conventions."""

import imageio.v3 as iio
import numpy as np
import pytest
import scipy.sparse
import tifffile
from scipy.io import loadmat, savemat
from scipy.linalg import hadamard


@pytest.fixture
def mask():
    return np.random.default_rng(0).integers(0, 2, (24, 28, 8)).astype(float)


@pytest.fixture
def meas(frames, mask):
    return np.dstack([(part * mask).sum(axis=2) for part in np.split(frames, 2, axis=2)])


def sheared(cube, step):
    bands = cube.shape[2]
    margins = [((0, 0), (step * k, step * (bands - 1 - k))) for k in range(bands)]
    return np.dstack([np.pad(cube[..., k], margin) for k, margin in enumerate(margins)])


class TestVideo:
    def test_finds_everything_and_says_so(self, csimg, frames, mask, meas, decibels):
        savemat("v.mat", {"meas": meas.astype("u2"), "mask": mask.astype("u1"), "orig": frames})
        record, video = csimg.solved("v.mat")
        scores = [decibels(frames[..., t], video[..., t]) for t in range(16)]
        assert record["psnr_db"] == pytest.approx(np.mean(scores))
        assert record["psnr_db"] > 19
        assert (record["operator"], record["snapshots"], record["warnings"]) == ("cacti", 2, [])
        assert [note.split()[1] for note in record["notes"]] == ["meas", "mask", "orig"]

    def test_truth_for_some_snapshots(self, csimg, frames, mask, meas, decibels):
        savemat("v.mat", {"meas": meas, "mask": mask, "orig": frames[..., :8]})
        record, video = csimg.solved("v.mat")
        scores = [decibels(frames[..., t], video[..., t]) for t in range(8)]
        assert (video.shape[2], record["scored_snapshots"]) == (16, 1)
        assert record["psnr_db"] == pytest.approx(np.mean(scores))

    def test_other_names_and_layouts_give_the_same(self, csimg, mask, meas):
        np.savez("usual.npz", meas=meas, mask=mask)
        np.savez("unnamed.npz", mask, meas)
        np.savez("first.npz", y=np.moveaxis(meas, 2, 0), Phi=np.moveaxis(mask, 2, 0), fps=30)
        savemat("struct.mat", {"shot": {"Meas_real": meas, "Masks": mask, "mask_sum": meas}})
        tifffile.imwrite("stack.tif", np.moveaxis(meas, 2, 0).astype("u2"))
        expected = csimg.solved("usual.npz")[1]
        for line in ("unnamed.npz", "first.npz", "struct.mat", "stack.tif --mask usual.npz"):
            assert np.array_equal(csimg.solved(line)[1], expected), line

    @pytest.mark.parametrize("name", ["shot.png", "shot.tif"])
    def test_a_16_bit_picture_with_a_mask_is_a_snapshot(self, csimg, frames, mask, meas, name):
        iio.imwrite(name, (20 * meas[..., 0]).astype(np.uint16))
        np.save("mask.npy", mask)
        record, video = csimg.solved(f"{name} --mask mask.npy")
        assert record["psnr_db"] is None
        assert video.mean() == pytest.approx(20 * frames[..., :8].mean(), rel=0.02)

    def test_ambiguity_lists_the_variables(self, csimg, mask, meas):
        savemat("v.mat", {"meas_a": meas, "meas_b": meas[..., 0], "mask": mask})
        assert "meas_b (24×28 float64)" in csimg.refuses("reconstruct v.mat")
        assert csimg.json("reconstruct v.mat:meas_b")["output"] == "v-reconstructed.gif"

    def test_a_transposed_snapshot_is_refused(self, csimg, mask, meas):
        savemat("v.mat", {"meas": meas[..., 0].T, "mask": mask})
        assert "transposed" in csimg.refuses("reconstruct v.mat")

    def test_truth_that_does_not_fit_is_warned_of(self, csimg, frames, mask, meas):
        savemat("small.mat", {"meas": meas, "mask": mask, "orig": frames[:9]})
        savemat("unit.mat", {"meas": meas, "mask": mask, "orig": frames / 255})
        assert "Nothing is scored" in csimg.json("reconstruct small.mat")["warnings"][0]
        assert "255 times" in csimg.json("reconstruct unit.mat")["warnings"][0]

    def test_bad_readings_are_counted_once(self, csimg, mask, meas):
        meas[3, 4:7] = np.nan
        savemat("v.mat", {"meas": meas, "mask": mask})
        assert csimg("reconstruct v.mat").err.count("3 of 672 readings are NaN") == 1

    def test_a_flipped_mask_is_warned_of(self, csimg, samples):
        np.save("flipped.npy", loadmat(samples / "video.mat")["mask"][::-1])
        run = csimg("reconstruct --mask flipped.npy", samples / "video.mat")
        assert "flip" in run.err.partition("Warning:")[2]

    def test_sense_cuts_a_video_into_snapshots(self, csimg, frames, mask, meas):
        np.savez("v.npz", orig=np.dstack([frames, frames[..., :3]]), mask=mask)
        assert "last 3 frames" in csimg.json("sense v.npz -o c.npz")["warnings"][0]
        assert np.allclose(np.load("c.npz")["measurements"], meas)
        assert "csimg sense" in csimg.refuses("reconstruct v.npz")
        assert "--ratio" in csimg.refuses("sense v.npz --ratio 0.1")

    def test_sense_draws_a_mask(self, csimg, frames):
        np.save("v.npy", frames)
        assert csimg.json("sense v.npy --shape 24x28x8 -o c.npz")["snapshots"] == 2
        assert csimg.solved("c.npz --truth v.npy")[0]["psnr_db"] > 19


class TestSpectral:
    @pytest.fixture
    def cube(self, frames):
        return frames[..., :1] * np.linspace(0.6, 1, 5)

    @pytest.fixture
    def snapshot(self, cube, mask):
        np.save("mask.npy", mask[..., 0])
        np.save("shot.npy", snapshot := sheared(cube * mask[..., :1], 2).sum(axis=2))
        return snapshot

    def test_an_unknown_step_is_asked_for(self, csimg, snapshot):
        line = "reconstruct shot.npy --mask mask.npy"
        for more in ("", " --operator cassi:step=3", " --operator cassi:bands=5,step=1"):
            assert "(9, 1), (5, 2), (3, 4), (2, 8)" in csimg.refuses(line + more)

    def test_each_way_to_know_the_step(self, csimg, cube, mask, snapshot, decibels):
        np.save("shifted.npy", sheared(np.repeat(mask[..., :1], 5, axis=2), 2))
        savemat("truth.mat", {"meas": snapshot, "mask": mask[..., 0], "truth": cube})
        savemat("step.mat", {"meas": snapshot, "mask": mask[..., 0], "step": 2})
        iio.imwrite("mask.png", np.dstack([mask[..., 0]] * 3).astype(np.uint8))
        record, expected = csimg.solved("shot.npy --mask mask.npy --operator cassi:bands=5,step=2")
        assert decibels(cube, expected) > 19
        assert record["files"] == ["result.npy", "result-colour.png"]
        for line in (
            "shot.npy --mask mask.npy --operator cassi:step=2",
            "shot.npy --mask mask.png --operator cassi:bands=5",
            "shot.npy --mask mask.npy --shape 24x28x5",
            "shot.npy --mask shifted.npy",
            "truth.mat",
            "step.mat",
        ):
            assert np.array_equal(csimg.solved(line)[1], expected), line

    def test_dispersion_down_the_rows_and_many_snapshots(
        self, csimg, cube, mask, snapshot, decibels
    ):
        np.savez("tall.npz", meas=np.dstack([snapshot.T, 2 * snapshot.T]), mask=mask[..., 0].T)
        cubes = csimg.solved("tall.npz --operator cassi:step=2")[1]
        assert cubes.shape == (28, 24, 5, 2)
        assert decibels(cube, cubes[..., 1].swapaxes(0, 1) / 2) > 19

    def test_sense_follows_the_convention(self, csimg, cube, snapshot):
        savemat("cube.mat", {"orig": cube})
        csimg.json("sense cube.mat --mask mask.npy --operator cassi:step=2 -o c.npz")
        assert np.allclose(np.load("c.npz")["measurements"], snapshot)
        assert csimg.json("sense cube.mat --mask mask.npy")["kind"] == "spectral"


class TestSinglePixel:
    @pytest.fixture
    def pairs(self, picture):
        shown = hadamard(1024) > 0
        return np.column_stack([shown @ (scene := picture.ravel().astype(float)), ~shown @ scene])

    @pytest.mark.parametrize("lay", [np.asarray, np.ravel, np.transpose])
    def test_pairs_in_any_layout(self, csimg, picture, pairs, lay, decibels):
        np.savetxt("y.csv", lay(pairs), delimiter=",")
        image = csimg.solved("y.csv --operator hadamard:order=natural,split=true --shape 32x32")[1]
        assert decibels(picture, image) > 40

    def test_swapped_pairs_are_warned_of(self, csimg, pairs):
        np.savetxt("y.csv", pairs[:, ::-1], delimiter=",")
        camera = "--operator hadamard:order=natural,split=true --shape 32x32"
        assert "FILE:2,1" in " ".join(csimg.json(f"reconstruct y.csv {camera} --raw")["warnings"])
        record, image = csimg.solved(f"y.csv {camera}")
        assert "swapped" in record["warnings"][0]
        assert np.allclose(image, csimg.solved(f"y.csv:2,1 {camera}")[1])
        assert csimg.json(f"reconstruct y.csv:2,1 {camera}")["warnings"] == []

    def test_two_columns_are_not_guessed_at(self, csimg, pairs):
        np.save("y.npy", pairs)
        line = "reconstruct y.npy --operator hadamard:order=natural --shape 32x32"
        assert "split=true" in csimg.refuses(line)

    def test_a_row_list_from_a_file(self, csimg, picture, decibels):
        rows = np.random.default_rng(1).permutation(1024)
        np.savetxt("rows.csv", rows, "%d")
        np.save("y.npy", hadamard(1024)[rows] @ picture.ravel() / 32)
        image = csimg.solved("y.npy --operator hadamard:rows=rows.csv --shape 32x32")[1]
        assert decibels(picture, image) > 40

    def test_columns_are_snapshots_unless_that_is_unclear(self, csimg, picture, decibels):
        y = np.outer(hadamard(1024) @ picture.ravel() / 32, [1, 2, 3])
        np.save("columns.npy", y)
        np.save("rows.npy", y.T)
        np.save("grid.npy", y[:, 0].reshape(32, 32))
        camera = "--operator hadamard:order=natural --shape 32x32"
        video = csimg.solved(f"columns.npy {camera}")[1]
        assert decibels(picture, video[..., 2] / 3) > 40
        for name, expected in (("rows.npy", video), ("grid.npy", video[..., 0])):
            assert "--ratio 1 for 1024" in csimg.refuses(f"reconstruct {name} {camera}")
            assert np.array_equal(csimg.solved(f"{name} {camera} --ratio 1")[1], expected)


class TestMatrices:
    def test_blocks_in_any_layout(self, csimg, picture, decibels):
        phi = np.random.default_rng(2).normal(size=(32, 64))
        y = picture.reshape(4, 8, 4, 8).swapaxes(1, 2).reshape(4, 4, 64) @ phi.T
        np.savez("b.npz", meas=y, phi=phi)
        np.save("columns.npy", y.reshape(16, 32).T)
        record, image = csimg.solved("b.npz")
        assert record["operator"] == "block"
        assert decibels(picture, image) > 22
        assert np.array_equal(csimg.solved("columns.npy --matrix b.npz --shape 32x32")[1], image)
        assert "--shape" in csimg.refuses("reconstruct columns.npy --matrix b.npz")
        csimg.json("sense scene.png --matrix b.npz -o c.npz")
        assert np.allclose(np.load("c.npz")["measurements"], y, atol=0.01)

    def test_a_matrix_in_any_form(self, csimg, picture, decibels):
        scene = picture[::2, ::2].astype(float)
        matrix = np.random.default_rng(3).normal(size=(200, 256))
        y = matrix @ scene.ravel()
        savemat("dense.mat", {"y": y, "A": matrix})
        savemat("sparse.mat", {"first": y, "second": scipy.sparse.csc_array(matrix)})
        np.savez("turned.npz", y=y, A=matrix.T)
        np.savez("stack.npz", y=y, patterns=matrix.reshape(200, 16, 16))
        for name in ("dense.mat", "sparse.mat", "turned.npz", "stack.npz"):
            assert decibels(scene, csimg.solved(name)[1]) > 22, name

    def test_a_sparse_signal(self, csimg):
        matrix, x = np.random.default_rng(4).normal(size=(60, 120)), np.zeros(120)
        x[[5, 40, 77]] = 1, -2, 3
        np.savez("s.npz", y=matrix @ x, A=matrix, x=x)
        record, signal = csimg.solved("s.npz --solver gap:sparsity=3")
        assert np.allclose(signal, x, atol=1e-5)
        assert (record["kind"], record["scored_snapshots"]) == ("signal", 1)

    def test_a_mask_finer_than_the_sensor(self, csimg, picture, decibels):
        mask = np.random.default_rng(5).uniform(0.2, 1, (32, 32))
        np.savez("c.npz", meas=(mask * picture).reshape(16, 2, 16, 2).sum(axis=(1, 3)), mask=mask)
        record, image = csimg.solved("c.npz")
        assert record["operator"] == "coded-aperture:cell=2x2"
        assert decibels(picture, image) > 19
