"""Self-similarity: a group of similar patches has low rank.

1. For each of many reference patches, find the patches that are most like it: nearby in a picture,
   and along its motion in a video.
2. Stack each group as the rows of a matrix, and remove the small singular values.
3. Put the patches back, and average where they overlap.

Colours and bands are first turned into a few *channels*, their principal components. Patches are
matched on the first, which is nearly brightness, and all the channels are shrunk together.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.ndimage import uniform_filter

from csimaging.core.arrays import Array, Scene, inner, real_array, scene_of
from csimaging.core.errors import InputError
from csimaging.core.prior import Denoiser, Schedule
from csimaging.transforms._channels import cube_shape, from_planes, principal_components, to_planes
from csimaging.transforms.motion import Motion
from csimaging.transforms.motion.flow import Flow
from csimaging.transforms.non_local.groups import Grouping, Groups, padded
from csimaging.transforms.patch_dct import PatchDct
from csimaging.transforms.spectral import Spectral

_MOST_CHANNELS = 6
_CHANNEL_DECAY = 0.55
"""The kth channel is scaled by k to this negative power, so that later ones are shrunk harder."""


class NonLocal(Denoiser):
    """The best quality: groups similar patches and shrinks each group's singular values.

    It takes grey and colour pictures, grey and colour video, and spectral cubes. A reconstruction
    starts from the result of the default prior.

    Args:
        effort: Multiplies the number of iterations, and so the time.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> stripes = np.tile([0.0, 0, 1, 1], (32, 8))
        >>> camera = cs.operator("hadamard", shape=stripes.shape, ratio=0.3)
        >>> cs.reconstruct(camera @ stripes, camera, transform="nonlocal:effort=0.5").image.shape
        (32, 32)
    """

    takes_colour_video = True

    def __init__(self, effort: float = 1.0) -> None:
        if not 0 < effort <= 1000:
            raise InputError(f"The effort must lie in (0, 1000], not {effort}. The default is 1.")
        self._effort = effort

    def denoise(self, x: Array, sigma: float) -> Array:
        run = _RUNS.get(scene_of(np.shape(x)), _PictureRun)
        results = [run(turn).denoise(x, sigma) for turn in range(len(run.groupings))]
        return np.asarray(np.mean(results, axis=0))

    def schedule(self, scene: Scene) -> Schedule:
        levels = _RUNS.get(scene, _PictureRun).levels
        return replace(levels, iterations=max(2, round(levels.iterations * self._effort)))

    def begin(self, scene: Scene) -> Denoiser:
        return _RUNS.get(scene, _PictureRun)()


class _Run(Denoiser):
    """One reconstruction. Patches are matched on the last result, which is cleaner than the input.

    Each subclass suits one kind of scene, and adds a local prior for what the groups leave undone.
    """

    takes_colour_video = True

    levels: ClassVar[Schedule]
    groupings: ClassVar[tuple[Grouping, ...]]
    """These take turns. An artefact that looks like structure to one is noise to another."""
    calls_per_turn = 2
    threshold: ClassVar[float]
    """Singular values are halved at this multiple of the largest that noise alone would give."""
    momentum = 0.0
    """The share of the last change added to the input. From 0.5 on, the solver oscillates."""
    emphasis = 0.0
    """What the solver added to the last result counts this much extra in finding the structure.
    Otherwise a picture's groups tend to find only the structure that they themselves left. In a
    video much of what is added is the mask's pattern, so there it counts less."""

    def __init__(self, turn: int = 0) -> None:
        self._calls = turn * self.calls_per_turn
        self._results: tuple[Array, Array] | None = None

    def denoise(self, x: Array, sigma: float) -> Array:
        x = real_array(x, "image")
        # Single precision cannot tell a smaller sigma from zero, and its squares would overflow.
        if not max(1e-30, 1e-7 * float(np.abs(x).max())) < sigma or not np.isfinite(x).all():
            return x.copy()
        before, last = self._results or (x, x)
        turn, rest = divmod(self._calls, self.calls_per_turn)
        if not rest:
            self._match(self._with_four_axes(last), sigma, turn)
        result = self._denoised(self._with_momentum(x, last, before) if self.momentum else x, sigma)
        self._results, self._calls = (last, result), self._calls + 1
        return result

    def _with_momentum(self, x: Array, last: Array, before: Array) -> Array:
        """`x` with momentum, less whatever momentum the solver has given it already."""
        change = last - before
        given = inner(x - last, change) / (inner(change, change) or 1)
        return np.asarray(x + min(max(self.momentum - given, 0), self.momentum) * change)

    def _with_four_axes(self, x: Array) -> Array:
        """H×W×colours×frames, with bands in the place of colours."""
        return x.reshape(*cube_shape(x.shape), 1)

    def _match(self, scene: Array, sigma: float, turn: int) -> None:
        """Choose the channels and the groups for this turn."""
        self._basis = principal_components(scene[..., scene.shape[3] // 2])[:_MOST_CHANNELS]
        brightness = _channels_of(scene, self._basis[:1] / np.float32(sigma))[0]
        self._groups = self._grouped(brightness, self.groupings[turn % len(self.groupings)], turn)

    def _grouped(self, frames: Array, grouping: Grouping, turn: int) -> Groups:
        """The groups of these frames of brightness, which are in units of sigma."""
        return Groups(padded(frames), grouping, turn)

    def _denoised(self, x: Array, sigma: float) -> Array:
        """`x` less the small singular values of this turn's groups."""
        scene = self._with_four_axes(x)
        ranks = np.arange(1, len(self._basis) + 1, dtype=np.float32)[:, None]
        units = np.float32(sigma) * ranks**_CHANNEL_DECAY
        channels = judged = padded(_channels_of(scene, self._basis / units))
        if self.emphasis and self._results:
            emphasised = self._with_four_axes(x + self.emphasis * (x - self._results[1]))
            judged = padded(_channels_of(emphasised, self._basis / units))
        noise = self._groups.noise_in(channels, judged, self.threshold * self._groups.noise_edge)
        noise = np.tensordot((self._basis * units).T, noise, 1)[..., : len(scene), : scene.shape[1]]
        return np.asarray(scene - noise.transpose(2, 3, 0, 1), order="C").reshape(x.shape)


class _PictureRun(_Run):
    """A grey picture. Groups leave each patch's brightness alone, so a coarse copy is denoised too.

    Where a picture is plain, its faint errors would choose the groups, be confirmed by them, and
    grow into stripes. *Dither*, noise added to the picture that is matched on, drowns them out.
    """

    levels = Schedule(iterations=48, first=0.9, last=0.47, damping=3.4, refines=True)
    groupings = (
        Grouping(4, 4, 16, (1, 24, 16)),
        Grouping(6, 6, 32, (1, 48, 48)),
        Grouping(12, 11, 64, (1, 32, 32)),
        Grouping(3, 3, 16, (1, 32, 32)),
        Grouping(8, 8, 32, (1, 24, 32)),
        Grouping(5, 5, 32, (1, 64, 64)),
        Grouping(9, 9, 64, (1, 48, 48)),
    )
    calls_per_turn = 1
    threshold = 0.91
    emphasis = 0.45
    _FINE_SIGMA = 0.06
    """Over sigma, for the patch DCT that follows, whose errors differ from those of the groups."""
    _COARSE = 4
    """The side of a pixel of the coarse copy."""
    _DITHER, _COARSE_SIGMA = (0.3, 0.6), (0.15, 0.65)
    """Over sigma, where the *noisiness*, sigma over the contrast, is zero and where it is one."""

    def __init__(self, turn: int = 0) -> None:
        super().__init__(turn)
        self._fine_dct, self._coarse_dct = PatchDct().begin("grey"), PatchDct().begin("grey")
        self._noisiness = 0.0

    def _grouped(self, frames: Array, grouping: Grouping, turn: int) -> Groups:
        self._noisiness = 1 / max(float(frames.std()), 1)
        guide, strength = padded(frames), float(np.interp(self._noisiness, (0, 1), self._DITHER))
        guide += strength * np.random.default_rng(turn).standard_normal(guide.shape, np.float32)
        groups = Groups(guide, grouping, turn)
        # A patch that is taller than the picture holds the same noise in several rows.
        groups.noise_edge *= max(grouping.size / frames.shape[1], 1) ** 0.25
        return groups

    def _denoised(self, x: Array, sigma: float) -> Array:
        fine, side = super()._denoised(x, sigma).reshape(cube_shape(x.shape)), self._COARSE
        fine = self._fine_dct.denoise(fine, self._FINE_SIGMA * sigma)
        height, width, depth = fine.shape
        whole = np.pad(fine, [(0, -height % side), (0, -width % side), (0, 0)], "symmetric")
        coarse = whole.reshape(len(whole) // side, side, -1, side, depth).mean(axis=1).mean(axis=2)
        strength = float(np.interp(self._noisiness, (0, 1), self._COARSE_SIGMA))
        noise = coarse - self._coarse_dct.denoise(coarse, strength * sigma / side)
        noise = noise.repeat(side, axis=0).repeat(side, axis=1)[:height, :width]
        return np.reshape(fine - uniform_filter(noise, (side + 1, side + 1, 1)), x.shape)


class _ColourRun(_PictureRun):
    """A colour picture. Hue is smoother than its groups can tell, so the patch DCT follows."""

    levels = replace(_PictureRun.levels, iterations=38, first=0.5)
    _HUE_SIGMA = 0.16
    """Over sigma, for the patch DCT of the two opponent colours."""

    def __init__(self, turn: int = 0) -> None:
        super().__init__(turn)
        self._hue_dct = PatchDct().begin("grey")

    def _denoised(self, x: Array, sigma: float) -> Array:
        planes = to_planes(super()._denoised(x, sigma))
        for hue in planes[1:]:
            hue[:] = self._hue_dct.denoise(hue, self._HUE_SIGMA * sigma)
        return from_planes(planes, x.ndim)


class _VideoRun(_Run):
    """A video. Groups are sought along the motion, and the `motion` prior is blended in.

    Groups place patches to the nearest pixel, and left to themselves they bring slow motion to a
    halt. That prior follows fractions of a pixel.
    """

    levels = Schedule(
        iterations=45, first=0.3, last=0.25, floor=0.03, damping=1.6, caution=0.02, refines=True
    )
    groupings = (
        Grouping(8, 7, 32, (8, 8, 16)),
        Grouping(4, 4, 32, (1, 16, 16), depth=8, bends=True),
        Grouping(12, 10, 32, (8, 8, 16)),
        Grouping(8, 8, 32, (8, 8, 16), depth=2),
        Grouping(5, 5, 32, (8, 8, 16)),
        Grouping(5, 5, 32, (8, 8, 16), depth=3),
    )
    calls_per_turn = 1
    threshold = 1.15
    emphasis = -0.3
    momentum = 0.4
    _MOTION_SHARE, _MOTION_SIGMA = 0.28, 1.1
    """The weight of the `motion` prior in the result, and its sigma over the groups' sigma."""
    _TURNS_PER_FLOW = 32

    def __init__(self, turn: int = 0) -> None:
        super().__init__(turn)
        self._motion = Motion().settled()
        self._flow: Flow | None = None

    def _with_four_axes(self, x: Array) -> Array:
        return x if x.ndim == 4 else x.reshape(cube_shape(x.shape))[:, :, None]

    def _grouped(self, frames: Array, grouping: Grouping, turn: int) -> Groups:
        if self._flow is None or turn % self._TURNS_PER_FLOW == 0:
            self._flow = Flow(frames.shape)
            for _ in range(3):
                self._flow.update(frames)
        return Groups(padded(frames), grouping, turn, self._flow)

    def _denoised(self, x: Array, sigma: float) -> Array:
        result = super()._denoised(x, sigma)
        followed = self._motion.denoise(x, self._MOTION_SIGMA * sigma)
        result += self._MOTION_SHARE * (followed - result)
        return result


class _CubeRun(_Run):
    """A spectral cube. The `spectral` prior follows, and also denoises the fainter components."""

    levels = Schedule(iterations=64, first=0.3, last=0.5, damping=6, slack=2**-4, refines=True)
    groupings = Grouping(3, 3, 16, (1, 16, 16)), Grouping(4, 4, 32, (1, 16, 32))
    threshold = 0.65
    momentum = 0.4
    _SPECTRAL_SIGMA = 0.9

    def __init__(self, turn: int = 0) -> None:
        super().__init__(turn)
        self._spectral = Spectral().begin("spectral")

    def _denoised(self, x: Array, sigma: float) -> Array:
        return self._spectral.denoise(super()._denoised(x, sigma), self._SPECTRAL_SIGMA * sigma)


_RUNS: dict[Scene, type[_Run]] = {"colour": _ColourRun, "video": _VideoRun, "spectral": _CubeRun}


def _channels_of(scene: Array, basis: Array) -> Array:
    """Channels×frames×H×W, a channel for each row of `basis`, from H×W×colours×frames."""
    return np.tensordot(basis, scene.transpose(2, 3, 0, 1), 1)
