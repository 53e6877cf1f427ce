"""Faults are put into readings made with SciPy and NumPy, and the sound readings are the answer."""

import pickle
import re

import numpy as np
import pytest
import scipy.linalg
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import csimaging as cs
from csimaging.calibration import calibrate
from csimaging.calibration.faults.samples import samples_per_pattern
from csimaging.calibration.models.conventions import are_pairs
from csimaging.recon.holdout import held_out

SHAPE = (32, 32)
LISTS, PAIRS = ["hadamard", "random", "speckle", "plugin"], ["split", "stacked pairs", "odd size"]


class Plugin(cs.Operator):
    """A stranger's camera, with nothing but the two required methods."""

    def __init__(self, matrix):
        self.matrix, self.input_shape, self.output_shape = matrix, SHAPE, (len(matrix),)

    def forward(self, x):
        return self.matrix @ x.ravel()

    def adjoint(self, y):
        return (y @ self.matrix).reshape(SHAPE)


@pytest.fixture
def scan(picture, rng):
    """Makes a camera, and its sound readings of a picture, with a little noise."""

    def make(kind, x=None):
        x = picture(*SHAPE) - 50 if x is None else x
        if kind == "odd size":
            camera = cs.operator("hadamard:split=true", shape=(30, 40), ratio=0.6)
            y = camera.forward(picture(30, 40))
            return camera, y + rng.normal(0, 20, y.shape)
        if kind in ("hadamard", "split", "plugin"):
            matrix = (scipy.linalg.hadamard(1024) > 0).astype(float)
        elif kind == "speckle":
            field = rng.normal(size=(400, *SHAPE, 2)) @ [1, 1j]
            matrix = np.abs(gaussian_filter(field, (0, 1.5, 1.5), mode="wrap")) ** 2
            matrix = matrix.reshape(400, -1) / matrix.mean()
        else:
            matrix = rng.integers(0, 2, (400, 1024)).astype(float)
        if kind in PAIRS:
            matrix = np.stack([matrix, 1 - matrix], axis=1).reshape(-1, 1024)
        if kind == "plugin":
            matrix = matrix[np.append(0, 1 + rng.permutation(1023)[:600])][:, rng.permutation(1024)]
            camera = Plugin(matrix)
        elif kind in ("hadamard", "split"):
            pairing = "split=true" if kind == "split" else "signed=false"
            camera = cs.operator(f"hadamard:order=natural,{pairing}", shape=SHAPE, ratio=1)
        else:
            camera = cs.operator("matrix", matrix=matrix, shape=SHAPE)
        y = matrix @ x.ravel() + rng.normal(0, 20, len(matrix))
        return camera, y.reshape(camera.output_shape)

    return make


def calibrated(y, camera, correct=True, holdout=None):
    return calibrate(y[..., None], camera, correct=correct, holdout=holdout)


def clock(y):
    return np.linspace(0, 1, y.size)


def spikes(y):
    return y * np.where(np.isin(np.arange(y.size), [77, 203, 345]), 1.5, 1)


def warm_up(y):
    gain = 1 - 0.06 * np.exp(-4 * clock(y))
    return y * gain / gain.mean()


def missed(y):
    return np.append(np.delete(y, 181), y[-1])


FAULTS = {
    "ambient": (lambda y: y + 0.3 * y.mean(), "adds"),
    "lamp": (lambda y: y * (1.02 - 0.04 * clock(y)), "gain drifted"),
    "warm-up": (warm_up, "drifted"),
    "flicker": (lambda y: y * (1 + 0.04 * np.sin(0.3 * np.arange(y.size))), "drifted"),
    "daylight": (lambda y: y + 0.5 * y.mean() * clock(y) ** 2, "offset drifted"),
    "switch": (lambda y: y + 0.2 * y.mean() * (np.arange(y.size) >= 250), "offset drifted"),
    "spikes": (spikes, "3 of .* spikes"),
    "missed": (missed, "missed at about reading 1[789]"),
    "doubled": (lambda y: np.insert(y, 181, y[181])[:-1], "doubled at about reading 1[789]"),
    "inverted": (lambda y: -y, "inverting"),
    "together": (
        lambda y: -spikes(warm_up(y) + 0.3 * y.mean()),
        "(?=.*inverting)(?=.*drifted).*spikes",
    ),
}


def error(camera, y, sound):
    """How far readings are from the sound ones, as they are solved with. A few may be left out."""
    errors = camera.simplified(y)[1] - camera.simplified(sound)[1]
    assert np.isnan(errors).mean() < 0.02
    return np.linalg.norm(np.nan_to_num(errors))


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", LISTS + PAIRS)
def test_a_fault_is_named_and_corrected(kind, fault, scan):
    camera, sound = scan(kind)
    spoil, words = FAULTS[fault]
    y = spoil(sound.ravel()).reshape(sound.shape)
    found = pickle.loads(pickle.dumps(calibrated(y, camera)))
    if fault == "ambient" and y.ndim == 2:
        assert not found.steps  # The differences cancel it.
        return
    assert re.search(words, " ".join(found.corrections))
    assert not found.warnings
    noise = 20 * y.size**0.5
    assert error(camera, found.apply(y), sound) < 0.3 * error(camera, y, sound) + noise


@pytest.mark.parametrize("kind", LISTS + PAIRS[:2])
def test_sound_scans_are_left_alone(kind, scan, picture, rng):
    corner, stars, framed = picture(*SHAPE) / 2, np.zeros(SHAPE), np.pad(picture(30, 30), 1)
    corner[0, 0] = stars[0, 0] = stars[16, 0] = stars[5, 21] = 255
    chequers = 200.0 * (np.indices(SHAPE).sum(axis=0) % 2)
    for x in (corner, stars, framed, np.pad(picture(12, 12), 10), chequers):
        camera, y = scan(kind, x)
        for readings in (y, rng.poisson(np.maximum(y, 0) * 20 / y.mean()).astype(float)):
            found = calibrated(readings, camera)
            assert (found.steps, found.corrections, found.warnings) == ((), (), ())


def test_the_sizes_are_reported(scan):
    camera, y = scan("hadamard")
    (said,) = calibrated(y * (1.05 - 0.1 * clock(y)) + 20000, camera).corrections
    assert float(re.search(r"by ([\d.]+)%", said)[1]) == pytest.approx(10, abs=1)
    assert float(re.search(r"adds (\S+)", said)[1]) == pytest.approx(20000, rel=0.05)


@pytest.mark.parametrize("kind", ["hadamard", "random", "split"])
def test_an_inverting_amplifier_with_an_offset(kind, scan):
    camera, sound = scan(kind)
    y = 3 * sound.mean() - sound
    assert error(camera, calibrated(y, camera).apply(y), sound) < 0.02 * np.linalg.norm(sound)


@pytest.mark.parametrize("kind", PAIRS)
def test_swapped_pairs(kind, scan):
    camera, sound = scan(kind)
    y = sound.reshape(-1, 2)[:, ::-1].reshape(sound.shape)
    np.testing.assert_array_equal(calibrated(y, camera).apply(y), sound)


@pytest.mark.parametrize("lost", [[0], [1], [0, 1]])
def test_the_first_pair_is_restored_from_the_others(lost, scan):
    camera, sound = scan("split")
    y = sound.copy()
    y[0, lost] = np.nan
    found = calibrated(y, camera)
    assert "brightness" in found.corrections[0]
    np.testing.assert_allclose(found.apply(y), sound, atol=80)
    assert np.isnan(y[0, lost]).all()


@pytest.mark.parametrize("options", ["order=natural,signed=false", "order=walsh", "seed=1"])
def test_a_list_that_lost_its_first_reading(options, picture):
    camera = cs.operator(f"hadamard:{options}", shape=SHAPE, ratio=1)
    y = camera.forward(picture(*SHAPE)).astype(float)
    y[0] = np.nan
    found = calibrated(y, camera)
    assert not found.steps
    assert ["brightness" in warning for warning in found.warnings] == [True] * (
        "signed" not in options
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: np.append(y[1:], y[-1]),
        lambda y: np.append(y[0], y[:-1]),
        lambda y: np.append(np.delete(y, [300, 901, 1500]), y[-3:]),
        lambda y: np.insert(np.delete(y, 1200), 400, y[400]),
        lambda y: -missed(spikes(warm_up(y))),
    ],
    ids=["first missed", "first doubled", "three missed", "doubled, then missed", "among others"],
)
def test_slips_in_pairs(spoil, scan):
    camera, sound = scan("split")
    y = spoil(sound.ravel()).reshape(sound.shape)
    assert error(camera, calibrated(y, camera).apply(y), sound) < 0.1 * error(camera, y, sound)


def test_a_trigger_that_fails_all_the_time_gets_a_warning(scan):
    camera, sound = scan("split")
    y = np.append(np.delete(sound, np.arange(101, 2000, 120)), sound[-8:]).reshape(sound.shape)
    assert "trigger" in calibrated(y, camera).warnings[0]


@pytest.mark.parametrize("kind", ["hadamard", "random", "split"])
def test_held_out_readings_play_no_part(kind, scan):
    camera, sound = scan(kind)
    y, held = FAULTS["together"][0](sound.ravel()).reshape(sound.shape), held_out(camera, 0.1)
    first, second = (calibrated(v, camera, holdout=0.1) for v in (y, np.where(held, 0.98 * y, y)))
    assert first.corrections
    np.testing.assert_array_equal(first.apply(y), second.apply(y))


def test_without_correction_the_fault_is_a_warning(scan):
    camera, y = scan("random")
    found = calibrated(-y, camera, correct=False)
    assert (found.steps, found.corrections) == ((), ())
    assert found.warnings[0].endswith("amplifier. Leave out --raw to have that corrected.")


@pytest.mark.parametrize("kind", ["hadamard", "random", "split"])
def test_the_zeros_after_an_early_stop_are_left_out(kind, scan):
    camera, sound = scan(kind)
    taken = np.arange(sound.size).reshape(sound.shape) < 300
    found = calibrated(sound * taken, camera)
    assert "stopped early" in found.corrections[0]
    np.testing.assert_array_equal(found.apply(sound * taken), np.where(taken, sound, np.nan))


def test_coefficients_that_were_never_measured_are_left_out(picture, rng):
    signs = scipy.linalg.hadamard(32)
    walsh = signs[np.argsort(np.count_nonzero(np.diff(signs), axis=1))]
    table = np.full(SHAPE, np.nan)
    table[:16, :16] = (walsh @ picture(*SHAPE) @ walsh.T)[:16, :16] + rng.normal(0, 20, (16, 16))
    camera, y = cs.operator("hadamard:order=walsh", shape=SHAPE, ratio=1), table.ravel()
    found = calibrated(np.nan_to_num(y), camera)
    assert "never measured" in found.corrections[0]
    np.testing.assert_array_equal(found.apply(np.nan_to_num(y)), y)


def test_the_zeros_of_a_symmetric_scene_are_readings(picture):
    quarter = picture(16, 16).round()
    y = scipy.linalg.hadamard(1024) @ np.pad(quarter, (0, 16), "symmetric").ravel()
    assert np.count_nonzero(y) <= 256
    assert not calibrated(y, cs.operator("hadamard:order=natural", shape=SHAPE, ratio=1)).sentences


def test_a_curved_response_is_straightened(scan):
    camera, sound = scan("split")
    y = sound / (1 + 0.5 * sound / sound.max())
    found = calibrated(y, camera)
    (said,) = found.corrections
    assert "curved" in said
    assert error(camera, found.apply(y), sound) < error(camera, y, sound) / 3


@pytest.mark.parametrize("share", [0.05, 0.2, 0.5])
@pytest.mark.parametrize("kind", ["split", "stacked pairs"])
def test_a_slow_detector_is_undone(kind, share, scan):
    camera, sound = scan(kind)
    y = lfilter([1 - share], [1, -share], sound.ravel(), zi=[share * sound.flat[0]])[0]
    found = calibrated(y := y.reshape(sound.shape), camera)
    (said,) = found.corrections
    assert float(re.search(r"keeps ([\d.]+)%", said)[1]) == pytest.approx(100 * share, abs=1)
    assert error(camera, found.apply(y), sound) < error(camera, y, sound) / 5


@pytest.mark.parametrize("order", ["natural", "walsh", "cake-cutting"])
def test_a_slow_detector_is_not_taken_for_diffraction(order, photograph, rng):
    camera = cs.operator(f"hadamard:order={order},split=true", shape=(64, 64), ratio=1)
    sound = camera.forward(photograph[::2, ::2]).astype(float)
    y = lfilter([0.6], [1, -0.4], sound.ravel(), zi=[0.4 * sound.flat[0]])[0]
    found = calibrated(y := y.reshape(sound.shape) + rng.normal(0, 20, sound.shape), camera)
    (said,) = found.corrections
    assert "keeps 40%" in said
    assert error(camera, found.apply(y), sound) < error(camera, y, sound) / 5


@pytest.mark.parametrize("order", ["walsh", "multilevel", "cake-cutting"])
def test_a_slow_detector_is_neither_curved_nor_another_kind_of_patterns(order, photograph, rng):
    camera = cs.operator(f"hadamard:order={order},split=true", shape=(64, 64), ratio=0.3)
    sound = camera.forward(photograph[::2, ::2]).astype(float)
    y = lfilter([0.65], [1, -0.35], sound.ravel()).reshape(sound.shape)
    (said,) = calibrated(y + rng.normal(0, 20, y.shape), camera).sentences
    assert "keeps 35%" in said


@pytest.mark.parametrize(
    ("order", "said"), [("natural", "40% too low"), ("permuted", "or clipped")]
)
def test_a_strong_curve_is_straightened_or_else_warned_of(order, said, photograph, rng):
    camera = cs.operator(f"hadamard:order={order},split=true", shape=SHAPE, ratio=1)
    light = camera.forward(photograph[::4, ::4]).astype(float)
    y = light / (1 + light / light.max() / 1.5) + rng.normal(0, 100, light.shape)
    (sentence,) = calibrated(y, camera).sentences
    assert said in sentence


@pytest.mark.parametrize("noise", [0, 5])
def test_black_under_patterns_that_cover_a_part_is_no_fault(noise, photograph, rng):
    x = np.pad(photograph[50:67, 50:67], 14)
    camera = cs.operator("hadamard:order=multilevel,split=true", shape=x.shape, ratio=0.3)
    y = camera.forward(x) + rng.normal(0, noise, camera.output_shape)
    assert not calibrated(y, camera).sentences


def test_two_unequal_detectors_are_neither_slow_nor_curved(scan):
    camera, y = scan("split")
    assert not calibrated(y * [1, 0.9], camera).sentences


def test_a_signed_scene_with_a_negative_mean_is_not_inverted(scan, picture):
    x = picture(*SHAPE)
    camera, y = scan("split", x - x.mean() - x.std() / 2)
    assert not calibrated(y, camera).sentences


def test_coarse_patterns_that_pass_more_light_are_no_spikes(scan):
    camera, y = scan("split")
    changes = np.count_nonzero(np.diff(scipy.linalg.hadamard(32)), axis=1)
    y = y * (1 + np.exp(-np.add.outer(changes, changes) / 3)).reshape(-1, 1)
    assert not calibrated(y, camera).steps


@pytest.mark.parametrize("holdout", [None, 0.05, 0.1, 0.2, 0.5])
def test_real_photon_counts_are_left_alone(holdout, public):
    camera = cs.operator("hadamard:order=natural,split=true", shape=SHAPE, ratio=1)
    files = sorted(public.glob("single-pixel-real/*.npy"))
    assert files
    for file in files:
        found = calibrated(np.load(file).astype(float), camera, holdout=holdout)
        assert (found.steps, found.warnings) == ((), ())


def test_a_raster_scan_shows_no_patterns(picture):
    x = picture(*SHAPE) * np.linspace(0, 1, 32)[:, None]
    x[7, 9] = 5000
    camera = cs.operator("matrix", matrix=np.eye(1024), shape=SHAPE)
    assert not calibrated(x.ravel(), camera).steps


def test_two_columns_are_judged_by_their_values(scan, rng):
    camera, pairs = scan("split")
    assert are_pairs(pairs)
    assert are_pairs(pairs[1:, ::-1] + 1000)
    assert are_pairs(rng.poisson(np.abs(pairs) / pairs.mean() * 3))
    values, noise = pairs[:, 0], rng.normal(0, 20, 1024)
    for other in (np.arange(1024) * 1e-3, values + noise, 0.4 * scan("split")[1][:, 0]):
        y = np.column_stack([other, values])
        assert not are_pairs(y)
        assert "not pairs" in calibrated(y, camera).warnings[0]


@pytest.mark.parametrize("samples", [1, 2, 3, 4, 10, 100])
@pytest.mark.parametrize("kind", ["hadamard", "random", "split"])
def test_the_samples_of_a_trace_are_counted(kind, samples, scan, rng):
    trace = scan(kind)[1].ravel().repeat(samples)
    if samples > 4:
        trace = np.convolve(trace, [0.6, 0.3, 0.1])[: trace.size]
    assert samples_per_pattern(trace + rng.normal(0, 20, trace.size)) == samples


@pytest.mark.parametrize("kind", ["hadamard", "random", "split"])
def test_a_trace_that_happens_to_fit_the_camera_gets_a_warning(kind, scan):
    camera, y = scan(kind)
    trace = y.ravel().repeat(4)[: y.size].reshape(y.shape)
    assert calibrated(trace, camera).warnings[0].endswith("--samples 4.")


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("name", "shape", "told"),
    [
        ("block", (64, 64), True),
        ("block", (256, 208), True),
        ("matrix", (24, 40), True),
        ("matrix", SHAPE, False),
    ],
)
def test_column_major_is_told_unless_it_only_transposes(name, shape, told, order, picture, rng):
    x = picture(*shape)
    height, width = (16, 16) if name == "block" else shape
    matrix = rng.normal(size=(height * width // 4, height * width))
    blocks = x.reshape(shape[0] // height, height, -1, width).swapaxes(1, 2)
    y = np.array([[matrix @ block.ravel(order) for block in row] for row in blocks]).squeeze()
    for by_columns in (False, True):
        spec = f"{name}:column_major={by_columns}"
        said = cs.load(y, operator=spec, matrix=matrix, shape=shape).inspect().warnings
        # On a square grid of blocks, the order that the user named can be made to fit.
        is_wrong = by_columns != (order == "F") and not (by_columns and shape == (64, 64))
        assert ["column_major" in it for it in said] == [True] * (told and is_wrong)


@pytest.mark.parametrize("kind", ["hadamard", "plugin"])
def test_large_spikes_do_not_hide_a_missed_trigger(kind, scan):
    camera, sound = scan(kind)
    spiked, slip = sorted(
        calibrated(missed(sound + 4 * (spikes(sound) - sound)), camera).corrections
    )
    assert "missed at about reading 1" in slip
    assert spiked.startswith("3 of")


def test_a_missed_trigger_is_found_in_pairs_noisier_than_most_differences(scan, rng):
    camera, sound = scan("split")
    noisy = sound + rng.normal(0, 1.5 * np.median(np.abs(sound @ [1, -1])), sound.shape)
    assert not calibrated(noisy, camera).steps
    y = np.append(np.delete(noisy, 21), noisy[-1, 0]).reshape(sound.shape)
    assert "trigger was missed" in calibrated(y, camera).corrections[0]


def test_faint_ambient_light_is_found(scan):
    camera, sound = scan("hadamard")
    (sentence,) = calibrated(sound + 0.04 * sound.mean(), camera).corrections
    added = float(re.search(r"adds (\S+)", sentence)[1])
    assert added == pytest.approx(0.04 * sound.mean(), rel=0.05)


def test_a_point_of_light_does_not_make_a_list_look_like_pairs():
    camera, x = (
        cs.operator("hadamard:order=walsh,signed=false", shape=SHAPE, ratio=1),
        np.zeros(SHAPE),
    )
    for place in np.ndindex(4, 8):
        x[:] = 0
        x[0, 0], x[8 * place[0] + 3, 4 * place[1] + 3] = 60, 255
        assert calibrated(camera.forward(x), camera).warnings == ()
