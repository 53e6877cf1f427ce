from dataclasses import replace

import numpy as np
import pytest

import csimaging as cs
from csimaging.report.reconstruction import ReconstructionReport, back_projection

SHAPES = {
    "signal": (50,),
    "grey": (12, 16),
    "colour": (12, 16, 3),
    "video": (12, 16, 3),
    "spectral": (12, 16, 5),
}


def scene(shape, seed=0):
    return np.random.default_rng(seed).integers(0, 246, shape).astype(np.float32)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("kind", SHAPES)
def test_every_kind_of_scene_makes_an_offline_page(kind, known, written, result_of):
    truth = scene(SHAPES[kind])
    page = written(
        ReconstructionReport(
            title="t",
            result=result_of(truth + 10, psnr_db=28.131 if known else None),
            kind=kind,
            before=truth / 9,
            truth=truth if known else None,
            data_range=255,
        )
    )
    links = [
        value for _, each in page.elements for key, value in each.items() if key in ("src", "href")
    ]
    assert all(link.startswith("data:") for link in links)
    assert ("28.13 dB" in page.text) == ("Error" in page.text) == known
    sliders = {slider["id"] for slider in page.find("input")}
    assert sliders == ({"wipe", "frame"} if kind in ("video", "spectral") else {"wipe"})
    assert f"csimaging {cs.__version__}" in page.text


def test_pictures_hold_the_pixels_and_the_error_map_the_fault(written, result_of):
    truth = scene((12, 16))
    image = truth.copy()
    image[3, 5] += 9
    page = written(
        ReconstructionReport(
            title="t", result=result_of(image), kind="grey", truth=truth, data_range=255
        )
    )
    np.testing.assert_array_equal(page.pictures("Result"), [image])
    np.testing.assert_array_equal(page.pictures("Truth"), [truth])
    assert np.argwhere(page.pictures("Error")[0]).tolist() == [[3, 5]]


def test_a_long_video_is_sampled_from_end_to_end(written, result_of):
    video = np.broadcast_to(np.linspace(0, 255, 5000, dtype=np.float32), (8, 8, 5000))
    page = written(
        ReconstructionReport(title="t", result=result_of(video), kind="video", data_range=255)
    )
    shades = [frame[0, 0] for frame in page.pictures("Result")]
    assert (len(shades), shades[0], shades[-1]) == (48, 0, 255)
    assert "48 of the 5,000 frames" in page.text


def test_large_frames_of_pure_noise_stay_a_sane_size(tmp_path, written, result_of):
    video = np.broadcast_to(scene((720, 1280, 1)), (720, 1280, 900))
    page = written(ReconstructionReport(title="t", result=result_of(video), kind="video"))
    assert (tmp_path / "page.html").stat().st_size < 20e6
    assert "reduced from 720×1280" in page.text


def test_a_long_signal_keeps_its_one_spike(tmp_path, written, result_of):
    def size_and_plot(signal):
        page = written(ReconstructionReport(title="t", result=result_of(signal), kind="signal"))
        return (tmp_path / "page.html").stat().st_size, page.find("img")[0]["src"]

    signal = scene(10**6)
    size, plain = size_and_plot(signal)
    signal[123_457] = 1000
    assert size < 1e6
    assert size_and_plot(signal)[1] != plain


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (6, 6, 1)])
def test_a_tiny_blank_result_stopped_at_once_is_marked(shape, written, result_of):
    blank = np.zeros(shape, np.float32)
    result = result_of(
        blank, (), "interrupted", psnr_db=np.inf, warnings=("Two readings are dead.",)
    )
    page = written(
        ReconstructionReport(
            title="t", result=result, kind="grey", truth=blank, warnings=result.warnings
        )
    )
    assert "Partial result" in page.text
    assert "∞ dB" in page.text
    assert page.text.count("Two readings are dead.") == 1


def test_user_text_stays_text(awkward, written, result_of):
    page = written(
        ReconstructionReport(
            title=f"{awkward}\udcff",
            result=result_of(scene((4, 4))),
            kind="grey",
            warnings=[awkward],
            command=awkward,
            settings={awkward: awkward},
        )
    )
    assert not page.find("u")
    assert page.text.count(awkward) == 6
    assert "Partial" not in page.text


def test_a_truth_of_another_shape_is_refused(written, result_of):
    result = result_of(scene((4, 6)))
    with pytest.raises(cs.InputError, match="shape"):
        written(ReconstructionReport(title="t", result=result, kind="grey", truth=scene((6, 4))))


def test_the_back_projection_is_the_least_norm_solution():
    A, y = scene((5, 12)).astype(float), scene(5, 1)
    before = back_projection(y, cs.operator("matrix", matrix=A, shape=(3, 4)))
    np.testing.assert_allclose(before, (np.linalg.pinv(A) @ y).reshape(3, 4))


def test_the_back_projection_of_a_blur_is_brief_and_does_not_drown_in_noise(photograph):
    camera, calls = (
        cs.operator("lensless", psf=np.outer(*2 * [np.hanning(9)]), shape=photograph.shape),
        [],
    )
    y = cs.simulate(photograph, camera, snr=50)

    class Counted(cs.Operator):
        input_shape = output_shape = photograph.shape
        adjoint = staticmethod(camera.adjoint)

        def forward(self, x):
            calls.append(None)
            return camera.forward(x)

    for operator in (camera, Counted()):
        assert cs.psnr(photograph, back_projection(y, operator), 255) > 20
    assert len(calls) < 50


def test_colour_video_keeps_its_colours(written, result_of):
    clip = scene((12, 16, 3, 4))
    page = written(
        ReconstructionReport(
            title="t", result=result_of(clip), kind="video", truth=clip + 1, data_range=255
        )
    )
    np.testing.assert_array_equal(page.pictures("Result"), np.moveaxis(clip, -1, 0))
    assert [error.shape for error in page.pictures("Error")] == [(12, 16)] * 4


@pytest.mark.parametrize(
    ("wavelengths", "words"),
    [
        (None, ["colours are false", "Band 1 of 5 "]),
        (np.arange(450, 651, 50), ["colours are true", "Band 1 of 5, 450 nm"]),
        (np.arange(900, 1301, 100), ["colours are false", "900 nm"]),
    ],
)
def test_a_cube_says_whether_its_colours_are_true(written, result_of, wavelengths, words):
    cube = result_of(scene((12, 16, 5)))
    page = written(
        ReconstructionReport(title="t", result=cube, kind="spectral", wavelengths=wavelengths)
    )
    assert all(each in page.text for each in words)


def test_a_sensor_shows_the_pixels_that_calibration_changed(written, result_of):
    raw = scene((20, 24))
    calibrated = raw.copy()
    calibrated[3, 5], calibrated[7, 2] = np.nan, raw[7, 2] - 9
    report = ReconstructionReport(title="t", result=result_of(raw), kind="grey", readings=raw)
    page = written(replace(report, calibrated=calibrated, corrections=["Left out a hot pixel."]))
    assert np.argwhere(page.pictures("Size of the change")[0]).tolist() == [[3, 5], [7, 2]]
    assert "Left out a hot pixel." in page.text
    assert "No correction" in written(replace(report, calibrated=raw.copy())).text


@pytest.mark.parametrize("shape", [(1,), (256, 2), (256, 12), (8, 8, 109)])
def test_a_detector_shows_its_readings_as_lines(written, result_of, shape):
    raw, result = scene(shape), result_of(scene((4, 4)), ())
    page = written(
        ReconstructionReport(
            title="t", result=result, kind="grey", readings=raw, calibrated=np.full(9, np.nan)
        )
    )
    assert [image["alt"] for image in page.find("img")].count("Value against Reading") == 2


def test_each_stage_that_ran_is_explained_once(written, result_of):
    result = result_of(scene((4, 4)), (0.5, 0.2, 0.3, 0.1, 0.05))
    stages = "pilot", "pilot", "noise trial", "pilot", "polish"
    history = tuple(cs.Record(at + 1, 0.1, 0.0, stage) for at, stage in enumerate(stages))
    page = written(
        ReconstructionReport(title="t", result=replace(result, history=history), kind="grey")
    )
    assert [page.text.count(it) for it in ("pilot", "noise trial", "polish", "finish")] == [
        1,
        1,
        1,
        0,
    ]


@pytest.mark.parametrize("hot", [False, True])
def test_a_change_that_is_the_same_everywhere_is_put_into_words(written, result_of, hot):
    raw = np.random.default_rng(0).uniform(100, 200, (32, 32))
    calibrated = raw - 12.5
    calibrated[3, 5] = np.nan if hot else calibrated[3, 5]
    scene = {"result": result_of(raw[::2, ::2]), "kind": "grey", "measurements": raw.size}
    page = written(ReconstructionReport(title="t", readings=raw, calibrated=calibrated, **scene))
    assert "Every reading changed by -12.5." in page.text
    assert (len(page.pictures("Size of the change")), len(page.pictures("Left out"))) == (0, hot)
    assert "Readings for each pixel 4 " in page.text
