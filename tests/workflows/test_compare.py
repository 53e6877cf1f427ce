"""csimg compare."""

import csv
import json
from itertools import product
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from csimaging.execution import task


def test_each_cell_is_what_reconstruct_gives(csimg, picture, plugins):
    axes = {"ratio": (0.2, 0.4), "operator": ("gaussian", "bare"), "solver": ("gap", "ait")}
    shared = "scene.png --snr 30 --seed 2 --iterations 5"
    flags = " ".join(f"--{name} {value}" for name in axes for value in axes[name])
    cells = csimg.json(f"compare {shared} {flags}")["cells"]
    assert [tuple(cell[name] for name in axes) for cell in cells] == list(product(*axes.values()))
    for cell in cells:
        own = " ".join(f"--{name} {cell[name]}" for name in axes)
        record = csimg.json(f"reconstruct {shared} {own}")
        for key in ("psnr_db", "ssim", "iterations", "transform"):
            assert cell[key] == record[key]


def test_methods_share_their_measurements_and_no_factorisation(csimg, picture, monkeypatch):
    solve, tasks = task.solve, []
    monkeypatch.setattr(task, "solve", lambda one, *more: tasks.append(one) or solve(one, *more))
    csimg.json("compare scene.png --operator gaussian --snr 20 --solver gap --solver admm")
    first, second = tasks
    assert np.array_equal(first.measurements, second.measurements)
    assert first.camera.built is not second.camera.built


def test_failed_cells_lose_no_others(csimg, picture):
    Path("=cut.png").write_bytes(Path("scene.png").read_bytes()[:200])
    run = csimg(
        "compare scene.png =cut.png --operator gaussian --solver ait:step_size=50 --solver gap "
        "-o table.csv --report page.html"
    )
    assert (run.status, run.out.count("failed"), run.out.count(" dB")) == (1, 3, 1)
    assert "diverged" in run.err
    with Path("table.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["picture"] for row in rows] == ["scene.png"] * 2 + ["'=cut.png"] * 2
    assert [bool(row["error"]) for row in rows] == [True, False, True, True]
    assert f"{float(rows[1]['psnr_db']):.2f} dB" in Path("page.html").read_text()
    assert "nan" not in run.out + Path("table.csv").read_text()


def test_video_is_scored_over_all_its_snapshots(csimg, samples):
    line = "--transform tv --iterations 4"
    (cell,) = csimg.json(f"compare {line} -o table.json", samples / "video.mat")["cells"]
    record = csimg.json(f"reconstruct {line}", samples / "video.mat")
    assert (cell["operator"], cell["ratio"]) == ("cacti", 0.125)
    assert cell["psnr_db"] == pytest.approx(record["psnr_db"], abs=0.01)
    assert json.loads(Path("table.json").read_text())["cells"] == [cell]


def test_a_ratio_that_is_not_reached_is_pointed_out(csimg, picture):
    notes = csimg.json("compare scene.png --operator coded-aperture --ratio 0.7")["notes"]
    assert "reaches a ratio of 0.5, not 0.7" in notes[0]


def test_ctrl_c_keeps_the_finished_cells(csimg, picture, interrupt):
    interrupt(6)
    run = csimg("compare scene.png --ratio 0.2 --ratio 0.3 --iterations 4 -o t.csv --json")
    record = json.loads(run.out)
    assert (run.status, record["partial"], len(record["cells"])) == (130, True, 1)
    assert [file.name for file in Path().glob("*.csv")] == ["t-partial.csv"]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("--ratio 0.1 --ratio 2", "(0, 1]"),
        ("--solver gap --solver gapp", "Did you mean gap?"),
        ("--operator hadamar", "Did you mean hadamard?"),
        ("--transform wavelet:name=nope", "nope"),
        ("-o table.xlsx", ".csv"),
        ("--plot plot.gif", ".pdf"),
        ("--ratio 0.1,half", "0.25 or 25%"),
        ("--prior haar", "Did you mean wavelet:name=haar?"),
        ("--prior db4", "Did you mean wavelet:name=db4?"),
        ("--operator walsh", "Did you mean hadamard:order=walsh?"),
        ("--solver tv", "one of the transforms"),
        ("--report nowhere/page.html", "no folder"),
        ("missing.png", "missing.png"),
    ],
)
def test_refusals(csimg, picture, more, cause):
    assert cause in csimg.refuses(f"compare scene.png {more}")


@pytest.fixture
def folder(picture):
    Path("photos").mkdir()
    for name, pixels in ("a", picture), ("b", 255 - picture.T // 2):
        iio.imwrite(f"photos/{name}.png", pixels)
    Path("photos/notes.txt").write_text("Taken on 3 May 2020.\nExposure 5 ms\nExposure 8 ms\n")
    return "compare photos --ratio 20%,0.4 --prior tv --prior wavelet:name=haar --iterations 5"


def test_a_folder_gives_means_and_leaves_out_prose(csimg, folder):
    record = csimg.json(folder)
    assert (len(record["cells"]), len(record["means"]), record["failed"]) == (8, 4, 0)
    assert "notes.txt" in record["notes"][0]
    printed = csimg(folder).out.partition("Mean PSNR")[2]
    for mean, *cells in zip(record["means"], record["cells"], record["cells"][4:], strict=False):
        assert {(it["ratio"], it["transform"]) for it in (mean, *cells)} == {
            (mean["ratio"], mean["transform"])
        }
        for key in ("psnr_db", "ssim"):
            assert mean[key] == pytest.approx(np.mean([cell[key] for cell in cells]))
        assert f"{mean['psnr_db']:.2f} / {mean['ssim']:.3f}" in printed


@pytest.mark.parametrize("row", ["{}\n", "channel A reads {} volts\n", "{}e-3\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_in_a_txt_file_is_not_taken_for_prose(csimg, folder, row, encoding):
    text = "A long title of many words\n" + "".join(row.format(k % 7) for k in range(64))
    Path("photos/signal.txt").write_text(text, encoding)
    cells = json.loads(csimg("compare photos --iterations 2 --json").out)["cells"]
    assert [Path(cell["picture"]).stem for cell in cells] == ["a", "b", "signal"]


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", "\x89PNG"), ("SVG", "<?xml"), ("pdf", "%PDF")]
)
def test_the_plot_is_saved_and_is_no_input_of_the_next_run(csimg, folder, suffix, start):
    for _ in range(2):
        record = csimg.json(f"{folder} --plot photos/plot.{suffix} --force")
        assert (record["files"], len(record["cells"])) == ([f"photos/plot.{suffix}"], 8)
    assert Path(f"photos/plot.{suffix}").read_text("latin-1").startswith(start)


@pytest.mark.parametrize(
    ("name", "bold"), [("t.md", "**{:.2f}**"), ("t.tex", r"\textbf{{{:.2f}}}")]
)
def test_the_table_for_a_paper_has_the_best_mean_in_bold(csimg, folder, name, bold):
    means = csimg.json(f"{folder} -o {name}")["means"]
    assert bold.format(max(mean["psnr_db"] for mean in means)) in Path(name).read_text()


@pytest.mark.parametrize("source", ["real.mat", "snapshot.npy --mask real.mat:mask"])
def test_a_capture_with_no_truth_is_ranked_by_held_out_readings(csimg, samples, source):
    video = loadmat(samples / "video.mat")
    savemat("real.mat", {"meas": video["meas"][..., 0], "mask": video["mask"]})
    np.save("snapshot.npy", video["meas"][..., 0])
    record = csimg.json(f"compare {source} --prior identity --prior motion --plot p.png")
    for rows in record["cells"], record["means"]:
        assert [(it["transform"], it["psnr_db"]) for it in rows] == [
            ("motion", None),
            ("identity", None),
        ]
    alone = csimg.json(f"reconstruct {source} --prior motion --holdout 5%")
    assert record["cells"][0]["holdout_db"] == pytest.approx(alone["holdout_db"])
    assert not alone["simulated"]


def test_orders_of_a_scan_are_ranked(csimg, samples):
    orders = " ".join(f"--operator hadamard:order={it},split=true" for it in ("walsh", "natural"))
    cells = csimg.json(f"compare --shape 32x32 {orders}", samples / "counts.csv")["cells"]
    assert "natural" in cells[0]["operator"]
    assert cells[0]["holdout_db"] > cells[1]["holdout_db"]
