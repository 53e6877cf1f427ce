"""The kernels of the motion prior and its flow, each beside a plain twin."""

import numpy as np
import pytest
from scipy import fft, ndimage

from csimaging.transforms import motion
from csimaging.transforms.motion import flow_field, flow_kernel, track_kernel
from csimaging.transforms.motion.frames import MARGIN, Frames
from csimaging.transforms.motion.tracks import Tracks


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def planes_of(video):
    planes = fft.dct(video.transpose(2, 3, 0, 1), axis=0, norm="ortho")
    return np.pad(planes, [(0, 0), (0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)], "symmetric")


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (5, 24, 1, 8), (23, 9, 3, 5), (7, 41, 1, 22)])
def test_frames_are_mirrored_planes_and_their_result_is_a_weighted_mean(shape):
    video, other, frames = noise(shape), noise(shape, 1), Frames(shape)
    frames.load(video)
    used = np.s_[..., : shape[1] + 2 * MARGIN]
    np.testing.assert_allclose(frames.noisy[used], planes_of(video), atol=1e-5)

    frames.weights[:] = np.maximum(noise(frames.weights.shape), 0)
    frames.sums[used] = planes_of(other) * frames.weights[used]
    covered = frames.weights[used][:, MARGIN:-MARGIN, MARGIN:-MARGIN].transpose(1, 2, 0) > 0
    expected = np.where(covered[:, :, None], other, video)
    np.testing.assert_allclose(frames.result(), expected, atol=1e-5)
    assert not frames.sums.any()
    assert not frames.weights.any()


def shares_kept(noisy, clean, trust):
    """For spectra of frames×size×size, in units of the threshold."""
    size, k = noisy.shape[1], track_kernel
    gaps = {0: k._OWN, 1: k._IN_SPACE, size: k._IN_SPACE, size**2: k._IN_TIME}
    weights = [gaps.get(abs(gap), 0) for gap in range(-(size**2), size**2 + 1)]
    energy = np.minimum(noisy.ravel() ** 2, k._LARGEST_ENERGY)
    ramp = np.clip(ndimage.convolve1d(energy, weights, mode="constant") - k._LEAST_ENERGY, 0, 1)
    signal = k._CLEAN_GAIN * clean**2
    return (1 - trust) * ramp.reshape(noisy.shape) + trust * signal / (1 + signal)


@pytest.mark.parametrize(("size", "longest", "trust"), [(8, 5, 0), (16, 2, 0.5), (8, 11, 0.6)])
def test_tracks_are_shrunk_as_with_dense_matrices(size, longest, trust):
    shape, count, sigma, random = (30, 26, 3, 12), 20, 0.6, np.random.default_rng(0)
    frames = Frames(shape)
    frames.load(noise(shape))
    frames.clean *= noise(frames.clean.shape, 1)
    lengths = random.integers(1, longest + 1, count)
    spans = np.column_stack([random.integers(0, 13 - lengths), lengths]).astype(np.int32)
    centres = (random.integers(0, 26 * 16, (count, longest, 2)) / 16).astype(np.float32)
    rows = np.column_stack([centres[..., 0].min(1), centres[..., 0].max(1)]).astype(np.int32)
    motion._shrink(frames, Tracks(spans, centres, rows), size, sigma, trust)

    sums, weights = np.zeros(frames.sums.shape), np.zeros(frames.weights.shape)
    window = np.outer(*2 * [np.kaiser(size, 2.6)])
    units = motion._per_threshold(size, longest).reshape(3, longest, size, size) / sigma
    for (first, length), path in zip(spans, centres, strict=True):
        corners = path[:length] + MARGIN - size / 2
        whole = np.floor(corners + 0.5).astype(int)
        places = [
            np.s_[..., t, i : i + size, j : j + size] for t, (i, j) in enumerate(whole, first)
        ]
        samples = np.arange(size)[:, None] + 0.5 - (corners - whole).T[..., None, None]
        cosines = np.cos(np.pi / size * samples * np.arange(size))
        down, across = cosines * np.sqrt(np.where(np.arange(size), 2, 1) / size)
        patches = [
            np.stack([it[place] for place in places], 1) for it in (frames.noisy, frames.clean)
        ]
        spectra = np.linalg.inv(down) @ np.array(patches) @ np.linalg.inv(across).mT
        spectra = fft.dct(spectra, axis=2, norm="ortho")
        shares = np.array(
            [shares_kept(*spectra[:, c] * units[c, :length], trust) for c in range(3)]
        )
        weight = length / (shares[0].sum() + 1) * window
        shares[:, 0, 0, 0] = 1
        shrunk = down @ fft.idct(shares * spectra[0], axis=1, norm="ortho") @ across.mT
        for t, place in enumerate(places):
            sums[place] += weight * shrunk[:, t]
            weights[place] += weight
    np.testing.assert_allclose(frames.weights, weights, atol=1e-5)
    np.testing.assert_allclose(frames.sums, sums, atol=1e-4)


@pytest.mark.parametrize("sides", [(1, 1), (9, 37)])
def test_the_blur_of_the_flow_is_a_separable_filter(sides):
    frames, margin = noise((2, *sides)), [(0, 0), *2 * [(flow_kernel.MARGIN,) * 2]]
    padded, blurred = np.pad(frames, margin), np.pad(0 * frames, margin)
    flow_kernel.blur(padded, 0.25, 0.05, blurred, 0, 2)
    for axis in (1, 2):
        frames = ndimage.convolve1d(frames, [0.05, 0.25, 0.4, 0.25, 0.05], axis, mode="nearest")
    np.testing.assert_allclose(blurred, np.pad(frames, margin, "edge"), atol=1e-6)


def test_pooling_weighs_motions_by_their_likeness_and_certainty():
    count, first, gap, alike = 64, 16, 3, 0.7
    motions, roots = noise((count, 2, 1)), 5 * noise((count, 2, 2), 1)
    certainties, inside = roots @ roots.mT + np.eye(2), np.float32(np.arange(count) % 9 > 0)
    entries = certainties.reshape(-1, 4)[:, [0, 1, 3]]
    field = np.hstack([motions[..., 0], entries, (certainties @ motions)[..., 0]])
    field = np.ascontiguousarray(field.T, np.float32)
    pooled = np.zeros_like(field)
    flow_field.pool(field, inside, first, gap, alike, pooled, 0, 2)
    for at in first + np.flatnonzero(inside[first : first + 32]):
        near = [at - gap, at, at + gap]
        apart = motions[near] - motions[at]
        metric = np.eye(2) / alike**2 + flow_field._FIRMNESS * certainties[at]
        weighted = (
            inside[near, None, None] / (1 + apart.mT @ metric @ apart) ** 2 * certainties[near]
        )
        expected = np.linalg.solve(weighted.sum(axis=0), (weighted @ motions[near]).sum(axis=0))
        np.testing.assert_allclose(pooled[:2, at], expected[:, 0], atol=1e-4)


def matched_by_numpy(frames, coarser, usual, t, back, upwards, good_match, step_scale, vectors):
    """The twin of `match` for one frame: the motions, their certainties and their mismatches."""
    rows, columns = vectors.shape[3:]
    motions, step = np.moveaxis(vectors, 2, -1).astype(float), 1 - 2 * back
    own, mismatch = motions[t, back], np.zeros((rows, columns))
    certainties, slopes = np.zeros((rows, columns, 2, 2)), np.gradient(frames[t], axis=(0, 1))
    height, width = np.subtract(frames.shape[1:], 2 * flow_kernel.MARGIN)

    def compared(centre, motion):
        """The mismatch, the slopes of the patch, and its difference from where it lands."""
        places = np.indices((8, 8)).reshape(2, -1) + centre[:, None] - 4 + flow_kernel.MARGIN
        y, x = centre + motion
        if not (-2 <= y <= height + 2 and -2 <= x <= width + 2):
            return 1.5 * usual, np.zeros((2, 64)), np.zeros(64)
        landed = ndimage.map_coordinates(frames[t + step], places + motion[:, None], order=1)
        difference = landed - frames[t][*places]
        return np.mean(difference**2), np.array([it[*places] for it in slopes]), difference

    for i in range(rows)[:: -1 if upwards else 1]:
        above, below = own[max(i - 1, 0)].copy(), own[min(i + 1, rows - 1)].copy()
        best, chosen = own[i, -1 if upwards else 0].copy(), {}
        for j in range(columns)[:: -1 if upwards else 1]:
            centre = 4 * np.array([i, j]) + 2
            lands = np.clip((centre + own[i, j]) // 4, 0, [rows - 1, columns - 1]).astype(int)
            returning = -motions[t + step, 1 - back, *lands]
            steady = -motions[t, 1 - back, i, j] if 0 <= t - step < len(frames) else returning
            coarse = 2 * coarser[t, back, :, i // 2, j // 2]
            rivals = best, (below if upwards else above)[j], returning, steady, coarse
            best = beaten = own[i, j].copy()
            fit = compared(centre, best)
            for rival in rivals if fit[0] > good_match * usual else ():
                if min(np.abs(rival - best).sum(), np.abs(rival - beaten).sum()) > 0.7:
                    trial, beaten = compared(centre, rival), rival
                    if trial[0] < fit[0]:
                        beaten, best, fit = best, rival, trial
            chosen[j] = best, fit, [above[j], below[j], returning, steady]
        for j, (best, (error, gradient, difference), around) in chosen.items():
            apart = np.array(around + [chosen.get(j + k, [best])[0] for k in (-1, 1)]) - best
            weights = 1 / (1 + 0.67 * (apart**2).sum(axis=1))
            pull, structure = 4.5 * (error + 1e-4), 4 * gradient @ gradient.T
            stiffened = structure + pull * (weights.sum() + 1e-3) * np.eye(2)
            move = np.linalg.solve(stiffened, pull * weights @ apart - 4 * gradient @ difference)
            own[i, j], mismatch[i, j] = best + np.clip(step_scale * move, -1, 1), error
            structure /= error + 1e-4 + 0.44 * usual
            certainties[i, j] = structure + (0.043 * np.trace(structure) + 1e-3) * np.eye(2)
    return own, certainties, mismatch


@pytest.mark.parametrize(("back", "upwards"), [(0, False), (1, False), (0, True), (1, True)])
@pytest.mark.parametrize("good_match", [0.0, 1.0])
def test_matching_takes_the_best_known_motion_and_refines_it(back, upwards, good_match):
    count, rows, columns, margin = 3, 5, 18, 2 * flow_kernel.MARGIN
    frames = 4 * ndimage.gaussian_filter(noise((count, 4 * rows + margin, 4 * columns + margin)), 1)
    vectors, coarser = 3 * noise((count, 2, 2, rows, columns), 1), noise((count, 2, 2, 3, 9), 2)
    usual, mismatch = np.float32([0.5, 0.6, 0.7]), np.zeros((count, 2, rows, columns), np.float32)
    field = np.zeros((flow_field.PLANES, count + 1, rows, columns), np.float32)
    settings = back, upwards, good_match, 1.5
    twins = [
        matched_by_numpy(frames, coarser, usual[t], t, *settings, vectors) for t in (back, back + 1)
    ]
    flow_kernel.match(frames, coarser, usual, *settings, vectors, mismatch, field, 0, 2)
    for pair, (motions, certainties, errors) in enumerate(twins):
        entries = certainties.reshape(rows, columns, 4)[..., [0, 1, 3]]
        planes = np.dstack([motions, entries, (certainties @ motions[..., None])[..., 0]])
        np.testing.assert_allclose(np.dstack(field[:, 1 + pair]), planes, rtol=1e-3, atol=2e-2)
        np.testing.assert_allclose(np.dstack(vectors[pair + back, back]), motions, atol=1e-3)
        np.testing.assert_allclose(mismatch[pair + back, back], errors, atol=1e-3)
