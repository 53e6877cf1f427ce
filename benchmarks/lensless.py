"""The lensless camera: simulated scenes beside a plain NumPy ADMM with TV, and real captures."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import skimage.transform
from common import CSIMG, data, picture, process, run_sections, table, timed
from scipy.io import loadmat
from skimage.restoration import wiener

import csimaging as cs

SENSOR = 240, 320
SCENES = {
    "Tuning": ("set11/cameraman.tif", "set11/house.tif", "bsd/test001.png"),
    "Test": ("bsd/test037.png", "bsd/test049.png", "bsd/test061.png"),
}


def admm_tv(y: cs.Array, psf: cs.Array, noise: float, iterations: int) -> cs.Array:
    """Minimise ½‖crop(v) − y‖² + τ‖u‖₁, where v = psf ∗ x, u = ∇x and w = x ≥ 0.

    The grid is twice the sensor each way. The peer is told the noise, and that the scene is dark
    outside the sensor's field. Its weights are the best of a search on two tuning scenes.
    """
    (height, width), grid = y.shape, (2 * y.shape[0], 2 * y.shape[1])
    tau, mu_v = noise**2 / 60, 0.05
    mu_u = mu_w = tau / 4
    field, readings, kernel = np.zeros((3, *grid), np.float32)
    field[:height, :width], readings[:height, :width], kernel[:height, :width] = 1, y, psf
    transfer = np.fft.rfft2(np.roll(kernel, (-(height // 2), -(width // 2)), (0, 1)))
    down, across = np.fft.fftfreq(grid[0])[:, None], np.fft.rfftfreq(grid[1])
    laplacian = 4 * np.sin(np.pi * down) ** 2 + 4 * np.sin(np.pi * across) ** 2
    inverse = (1 / (mu_v * abs(transfer) ** 2 + mu_u * laplacian + mu_w)).astype(np.float32)
    x, blurred, dual_v, dual_w = np.zeros((4, *grid), np.float32)
    slopes, dual_u = np.zeros((2, 2, *grid), np.float32)
    for _ in range(iterations):
        u = slopes + dual_u
        u -= u.clip(-tau / mu_u, tau / mu_u)
        v = (readings + mu_v * (blurred + dual_v)) / (field + mu_v)
        w = np.maximum(x + dual_w, 0) * field
        pull = u - dual_u
        pull = sum(np.roll(pull[axis], -1, axis) - pull[axis] for axis in (0, 1))
        spectrum = np.fft.rfft2(mu_u * pull + mu_w * (w - dual_w))
        spectrum = inverse * (spectrum + mu_v * transfer.conj() * np.fft.rfft2(v - dual_v))
        x, blurred = np.fft.irfft2(spectrum, grid), np.fft.irfft2(transfer * spectrum, grid)
        slopes = np.stack([np.roll(x, 1, axis) - x for axis in (0, 1)])
        dual_u += slopes - u
        dual_v += blurred - v
        dual_w += x - w
    return np.asarray(x[:height, :width].clip(0))


def diffuser() -> cs.Array:
    """The real camera's PSF, less its dark level, binned to `SENSOR`."""
    psf = picture(data("lensless-real/psf_sample.tif"))
    psf = skimage.transform.downscale_local_mean(psf - psf[:32, :32].mean(), len(psf) // SENSOR[0])
    return np.asarray(psf / psf.sum(), np.float32)


def capture(name: str, share: float, psf: cs.Array) -> tuple[cs.Array, cs.Array, float]:
    """A scene that takes up a `share` of each side, its readings at 40 dB, and their noise."""
    sides = [round(share * side) for side in SENSOR]
    scene = skimage.transform.resize(picture(data(name)), sides, preserve_range=True)
    scene = np.pad(
        scene, [2 * [(whole - side) // 2] for whole, side in zip(SENSOR, sides, strict=True)]
    )
    camera = cs.operator("lensless", psf=psf)
    y = cs.simulate(scene, camera, snr=40)
    return scene, y, float(np.std(y - camera.forward(scene)))


def simulated() -> None:
    psf = diffuser()

    def ours(y: cs.Array) -> cs.Array:
        return cs.reconstruct(y, cs.operator("lensless", psf=psf)).image

    def rows() -> Iterator[tuple[object, ...]]:
        ours(psf)  # This loads the kernels.
        for label, names in SCENES.items():
            for share in (0.5, 1.0):
                found = []
                for scene, y, noise in (capture(name, share, psf) for name in names):
                    peers = (partial(admm_tv, y, psf, noise, count) for count in (100, 400))
                    runs = [timed(work) for work in (*peers, partial(ours, y))]
                    found.append([(cs.psnr(scene, image, 255), time) for image, time in runs])
                means = np.mean(found, axis=0)
                ratios = (f"{seconds / means[2, 1]:.1f}×" for seconds in means[:2, 1])
                yield label, f"{share:.0%}", *means[:, 0], means[2, 1], *ratios

    table(
        "Scenes | Share of each side | ADMM, 100 | ADMM, 400 | Default | Seconds | "
        "Speed over 100 | Speed over 400",
        rows(),
    )


def real() -> None:
    files = data("lensless-real/rawdata_hand_sample.tif"), data("lensless-real/psf_sample.tif")
    with tempfile.TemporaryDirectory() as folder:
        command = *CSIMG, "reconstruct", files[0], "--psf", files[1], "--json", "--force"
        settings = {
            "Default": (),
            "`--report`": ("--report", f"{folder}/hand.html"),
            "`binning=1`": ("--operator", "lensless:binning=1"),
        }
        runs = (
            (name, process(*command, "-o", f"{folder}/hand.png", *flags))
            for name, flags in settings.items()
        )
        table(
            "Setting | Result | Seconds | Processor seconds | Peak GiB",
            (
                (
                    name,
                    "×".join(map(str, run.record["shape"])),
                    run.seconds,
                    run.cpu_seconds,
                    run.gibibytes,
                )
                for name, run in runs
            ),
        )


def shake() -> None:
    """Real camera shake. The sharp picture is a few pixels off, so the best shift is scored."""

    def rows() -> Iterator[tuple[object, ...]]:
        for file in sorted(data("blur-real").glob("*.mat")):
            y, psf, sharp = (loadmat(file)[key].astype(float) for key in ("meas", "psf", "sharp"))
            plain = wiener(np.pad(y, 32, "edge"), psf, 0.01, clip=False)[32:-32, 32:-32]
            pictures = plain, cs.load(file).reconstruct().image
            yield file.stem, *(aligned_psnr(sharp, picture) for picture in pictures)

    table("Photograph | Wiener | Default", rows())


def aligned_psnr(sharp: cs.Array, image: cs.Array) -> float:
    inside = np.s_[15:-15, 15:-15]
    moved = (np.roll(image, np.subtract(shift, 6), (0, 1)) for shift in np.ndindex(13, 13))
    return max(cs.psnr(sharp[inside], it[inside], sharp.max()) for it in moved)


if __name__ == "__main__":
    run_sections(simulated, real, shake)
