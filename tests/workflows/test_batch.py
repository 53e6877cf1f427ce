"""Many files in one process: names, failures and resuming."""

import hashlib
import json
import os
import shutil
from contextlib import closing
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

import csimaging
from csimaging.execution import task
from csimaging.workflows.manifest import Manifest


def statuses(record):
    return [result["status"] for result in record["results"]]


@pytest.fixture
def solves(monkeypatch):
    """The indices of the snapshots that have been solved."""
    solve, indices = task.solve, []

    def counted(one, *more):
        indices.append(one.index)
        return solve(one, *more)

    monkeypatch.setattr(task, "solve", counted)
    return indices


def test_each_result_is_that_of_the_file_alone(csimg, archive):
    record = csimg.json(archive, "-o", "out")
    assert statuses(record) == ["done"] * 4
    assert record["measurements"] == 4 * 3 * 24 * 28
    for number in range(4):
        _, alone = csimg.solved(f"in/{number}.npy --mask mask.npy --iterations 4")
        assert np.array_equal(np.load(f"out/{number}.npy"), alone)


def test_a_bad_file_fails_alone(csimg, archive):
    Path("in/1.npy").write_bytes(Path("in/1.npy").read_bytes()[:500])
    late = np.load("in/2.npy")
    late[..., 2] = np.nan
    np.save("in/2.npy", late)
    run = csimg(archive, "missing.npy", "-o", "out")
    assert run.status == 1
    assert "2 done, 0 skipped as up to date, 3 failed" in run.out
    assert all(cause in run.err for cause in ("cut short", "No reading is usable", "missing.npy"))
    assert sorted(file.name for file in Path("out").glob("*.npy")) == ["0.npy", "3.npy"]


def test_nothing_but_bad_input_is_status_2(csimg, archive):
    assert csimg("reconstruct in -o out").status == 2


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("-o all.npy", "--format npy"),
        ("-o out --format doc", "png"),
        ("-o mask.npy/out", "Cannot write"),
        ("-o out --truth missing.npy", "missing.npy"),
        ("-o out --solver gapp", "Did you mean gap?"),
        ("-o out --tile 2", "16 or more"),
        ("-o out --jobs 0", "--jobs"),
        ("-o out --jobs 2 --scheduler 127.0.0.1:1", "only one"),
        ("-o out --report page.txt", ".html"),
        ("-o out empty", "nothing to reconstruct"),
    ],
)
def test_a_fault_of_the_whole_batch_is_found_first(csimg, archive, more, cause):
    Path("empty").mkdir()
    assert cause in csimg.refuses(f"{archive} {more}")


def test_namesakes_never_share_an_output(csimg, picture):
    names = ["a/x.png", "b/x.png", "b/X.bmp", "a-x.png", "c/a/x.png", "x-partial.png"]

    for level, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        iio.imwrite(name, np.full((8, 8), 10 * level + 10, np.uint8))
    outputs = {}
    for some in (names[:1], names[1:3], names[::-1]):
        for result in csimg.json("reconstruct --ratio 1 -o out/", *some)["results"]:
            assert outputs.setdefault(result["input"], result["output"]) == result["output"]
    assert len({output.casefold() for output in outputs.values()}) == len(names)
    for level, name in enumerate(names):
        assert np.load(outputs[name]).mean() == pytest.approx(10 * level + 10, abs=0.5)


def test_results_among_the_inputs_are_not_inputs(csimg, archive, results):
    shutil.copy("mask.npy", "in/mask.npy")
    before = results("in")
    line = "reconstruct in --mask in/mask.npy --iterations 2 -o"
    for folder in ("in/results", "in"):
        assert statuses(csimg.json(line, folder, "--force")) == ["done"] * 4
        assert statuses(csimg.json(line, folder)) == ["skipped"] * 4
    assert all(Path("in", name).read_bytes() == data for name, data in before.items())


def test_running_again_redoes_only_what_changed(csimg, archive, solves):
    first = csimg.json(archive, "-o", "out")
    solves.clear()
    os.utime("in/0.npy", (0, 0))
    again = csimg.json(archive, "-o", "out")
    assert (statuses(again), solves, again["seconds"]) == (["skipped"] * 4, [], first["seconds"])

    old, stamp = np.load("out/1.npy"), Path("in/1.npy").stat()
    np.save("in/1.npy", 2 * np.load("in/1.npy"))
    os.utime("in/1.npy", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    Path("out/3.npy").unlink()
    assert statuses(csimg.json(archive, "-o", "out")) == ["skipped", "done", "skipped", "done"]
    assert np.allclose(np.load("out/1.npy"), 2 * old, atol=0.01)

    np.save("mask.npy", 2 * np.load("mask.npy"))
    for more in ("", "--iterations 3", "--format tif", "", "--force"):
        assert statuses(csimg.json(f"{archive} -o out {more}")) == ["done"] * 4, more


def test_a_new_version_of_a_plugin_redoes_its_results(csimg, archive, monkeypatch):
    csimg.json(archive, "-o", "out")
    monkeypatch.setattr("importlib.metadata.version", lambda _: "99")
    assert statuses(csimg.json(archive, "-o", "out")) == ["done"] * 4


def test_the_folders_may_move_together(csimg, archive, monkeypatch):
    csimg.json(archive, "-o", "out")
    Path("moved").mkdir()
    for name in ("in", "out", "mask.npy"):
        Path(name).rename(Path("moved", name))
    monkeypatch.chdir("moved")
    assert statuses(csimg.json(archive, "-o", "out")) == ["skipped"] * 4


def test_only_its_own_files_are_replaced(csimg, archive):
    csimg.json("reconstruct in/0.npy --mask mask.npy -o out/")
    for name in ("0.npy", "1.npy"):
        Path("out", name).write_text("the user's")
    run = csimg(archive, "-o", "out", "--json")
    assert statuses(json.loads(run.out)) == ["failed", "failed", "done", "done"]
    assert Path("out/0.npy").read_text() == Path("out/1.npy").read_text() == "the user's"
    assert statuses(csimg.json(archive, "-o", "out", "--force")) == ["done"] * 4


def test_an_interrupted_file_goes_on_from_its_last_snapshot(
    csimg, archive, interrupt, solves, results
):
    csimg.json(archive, "-o", "whole")
    interrupt(4 * 5 + 2)
    run = csimg(archive, "-o", "out", "--json")
    assert (run.status, statuses(json.loads(run.out))) == (
        130,
        ["done", "partial", "waiting", "waiting"],
    )
    assert sorted(results("out")) == ["0.npy", "1-partial.npy"]
    (spool,) = Path("out/.csimg").glob("*.snapshots")
    with spool.open("ab") as file:
        file.write(b'{"index": 2, "crc": 1, "note": {}}\ncut sho')
    solves.clear()
    assert statuses(csimg.json(archive, "-o", "out")) == ["skipped", "done", "done", "done"]
    assert solves == [2, 0, 1, 2, 0, 1, 2]
    assert results("out") == results("whole")
    assert not spool.exists()


def test_snapshots_of_other_options_are_not_taken_up(csimg, archive, interrupt, results):
    csimg.json(archive, "--iterations", 3, "-o", "whole")
    interrupt(9)
    assert csimg(archive, "-o", "out").status == 130
    csimg.json(archive, "--iterations", 3, "-o", "out")
    assert results("out") == results("whole")


def test_a_record_of_version_1_is_understood(csimg, archive):
    """Written from the description in docs/batches.md, with a line that a kill cut short."""

    def sha(name):
        return hashlib.sha256(Path(name).read_bytes()).hexdigest()

    Path("out/.csimg").mkdir(parents=True)
    Path("out/kept.npy").write_text("a result")
    line = {
        "version": 1,
        "input": "../in/0.npy",
        "name": "kept",
        "files": {"kept.npy": sha("out/kept.npy")},
        "made_from": {
            "sha256": sha("in/0.npy"),
            "others": {"mask.npy": sha("mask.npy")},
            "options": {"mask": "mask.npy", "solver": "gap", "iterations": 4, "format": "npy"},
            "packages": {"csimaging": csimaging.__version__},
        },
        "summary": {"files": ["kept.npy"]},
    }
    astray = line | {"input": "../in/1.npy", "name": "../astray", "made_from": None}
    Path("out/.csimg/record.jsonl").write_text(
        f'{json.dumps(line)}\n{json.dumps(astray)}\n[]\n{{"version": 1, "inp'
    )
    record = csimg.json(archive, "-o", "out")
    assert statuses(record) == ["skipped", "done", "done", "done"]
    assert [it["output"] for it in record["results"][:2]] == ["out/kept.npy", "out/1.npy"]
    assert statuses(csimg.json(archive, "-o", "out")) == ["skipped"] * 4


def test_a_later_record_is_refused(csimg, archive):
    Path("out/.csimg").mkdir(parents=True)
    Path("out/.csimg/record.jsonl").write_text('{"version": 2}\n')
    assert "Upgrade" in csimg.refuses(archive, "-o", "out")


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_two_runs_do_not_share_a_folder(csimg, archive):
    with closing(Manifest(Path("out"))):
        assert "Another run" in csimg.refuses(archive, "-o", "out")


def test_with_no_output_the_folder_is_new(csimg, archive):
    assert [csimg.json(archive)["output"] for _ in range(2)] == ["reconstructed", "reconstructed-2"]


def test_a_warning_names_its_file(csimg, archive):
    spoilt = np.load("in/2.npy")
    spoilt[3, 3] = np.nan
    np.save("in/2.npy", spoilt)
    run = csimg(archive, "-o", "out")
    assert [line for line in run.err.splitlines() if "NaN" in line] == [
        "Warning: in/2.npy: 1 of 672 readings are NaN or infinite, and were left out."
    ]


@pytest.mark.parametrize("more", ["", "--tile 16"])
def test_a_batch_warns_as_the_file_alone_does(csimg, archive, more):
    y = np.load("in/0.npy")
    np.save("in/0.npy", np.minimum(y, np.median(y)))
    alone = csimg.json("reconstruct in/0.npy --mask mask.npy")["warnings"]
    assert alone
    assert csimg.json(f"{archive} -o out {more}")["results"][0]["warnings"] == alone


def test_a_result_that_stands_keeps_its_corrections_apart_from_warnings(csimg, picture):
    y = csimaging.operator("hadamard:split=true", shape=picture.shape, ratio=0.5)(picture)
    Path("in").mkdir()
    np.save("in/swapped.npy", y[:, ::-1])
    shape = "x".join(map(str, picture.shape))
    line = f"reconstruct in --operator hadamard:split=true --shape {shape} -o out"
    (first,), (again,) = (csimg.json(line)["results"] for _ in range(2))
    assert (again["status"], again.keys()) == ("skipped", first.keys())
    assert csimg(f"{line} --report page.html").status == 0
    assert "Corrected: in/swapped.npy" in Path("page.html").read_text("utf-8")


def test_prose_in_a_folder_is_left_out_and_named(csimg, archive):
    Path("in/notes.txt").write_text("The lamp was changed after scan 2.\n")
    whole = csimg.json(f"{archive} -o out/")
    assert (whole["done"], whole["failed"]) == (4, 0)
    assert "notes.txt" in whole["notes"][0]
    with pytest.warns(csimaging.DataWarning, match="notes.txt"):
        assert len(csimaging.reconstruct_files("in", "out", mask="mask.npy", iterations=4)) == 4
