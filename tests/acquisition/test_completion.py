"""The command that `inspect` and the first error give for a single-pixel scan."""

import shlex

import numpy as np
import pytest

import csimaging as cs


def scan(picture, options, samples=1, flat=False):
    """Save the readings of a full scan under a name that a shell would split."""
    y = cs.operator(f"hadamard:{options}", shape=picture.shape[:2], ratio=1).forward
    y = np.stack([y(plane) for plane in np.atleast_3d(picture).transpose(2, 0, 1)], -1).squeeze()
    np.savetxt("my scan.csv", (y.ravel() if flat else y).repeat(samples, axis=0), delimiter=",")


def pasted(csimg, command):
    program, *words = shlex.split(command)
    assert program == "csimg"
    record = csimg.json("", *words)
    assert record["warnings"] == []
    return np.load(record["output"]) if record["output"].endswith(".npy") else record


@pytest.mark.parametrize(
    ("options", "samples", "flat"),
    [
        ("order=natural,split=true", 1, False),
        ("order=walsh,split=true", 5, True),
        ("order=sequency,split=true", 3, False),
        ("order=cake-cutting,signed=false", 4, True),
        ("order=zigzag", 1, True),
    ],
)
def test_one_step_leads_to_the_picture(csimg, picture, decibels, options, samples, flat):
    scan(picture, options, samples, flat)
    command = csimg.json("inspect", "my scan.csv")["command"]
    assert command in csimg("inspect", "my scan.csv").out
    from_error = csimg.refuses("reconstruct -o x.npy", "my scan.csv").splitlines()[-1].strip()
    assert from_error == f"{command} -o x.npy"
    assert decibels(picture, pasted(csimg, from_error)) > 35


def test_three_columns_are_colours(csimg, samples):
    command = csimg.json("inspect", samples / "photodiodes.csv")["command"]
    assert pasted(csimg, command)["shape"] == [32, 32, 3]


def test_a_wrong_order_is_replaced_and_a_right_one_is_kept(csimg, picture):
    scan(picture, "order=natural,split=true")
    for order in "walsh", "natural":
        flags = f"--shape 32x32 --dark 0 --operator hadamard:order={order},split=true"
        command = csimg.json(f"inspect {flags}", "my scan.csv")["command"]
        assert command.endswith("hadamard:order=natural,split=true --shape 32x32 --dark 0")


@pytest.mark.parametrize("count", [1024, 1000])
def test_readings_that_show_no_picture_get_no_command(csimg, count):
    np.savetxt("noise.csv", np.random.default_rng(0).normal(size=count))
    assert csimg.json("inspect noise.csv")["command"] is None
    assert "this command" not in csimg.refuses("reconstruct noise.csv")


def test_a_file_that_needs_no_flag_gets_none(csimg, samples):
    file = str(samples / "video.mat")
    assert shlex.split(csimg.json("inspect", file)["command"]) == ["csimg", "reconstruct", file]
    assert cs.load(file, mask=np.ones((64, 64, 8))).inspect().command is None


def test_a_simulation_says_that_it_is_one(csimg, picture):
    assert "(ratio 0.25), simulated" in csimg("reconstruct scene.png --ratio 25% --prior tv").out
    assert cs.load("scene.png", ratio="25%", prior="tv").reconstruct().transform == "tv"
    assert "csimg compare" in csimg.refuses("reconstruct scene.png --ratio 0.05,0.1")
