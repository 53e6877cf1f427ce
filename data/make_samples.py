"""Make every file in this folder from pictures that scikit-image ships.

The captures are simulated without csimaging, and saved as labs save theirs.
"""

import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from scipy.io import savemat
from scipy.linalg import hadamard
from skimage import data

Array = NDArray[np.float64]


def binned(picture: NDArray[np.generic], factor: int) -> Array:
    """The mean of each `factor`×`factor` square, rounded."""
    height, width = (side // factor for side in picture.shape[:2])
    cropped = picture[: height * factor, : width * factor].astype(float)
    squares = cropped.reshape(height, factor, width, factor, *picture.shape[2:])
    return np.asarray(squares.mean(axis=(1, 3)).round())


def pictures(folder: Path) -> None:
    iio.imwrite(folder / "camera.png", binned(data.camera(), 2).astype(np.uint8))
    iio.imwrite(folder / "coffee.png", binned(data.coffee()[8:392, 44:556], 2).astype(np.uint8))


def video(folder: Path, random: np.random.RandomState) -> None:
    """Two snapshots of eight frames, as the camera pans."""
    scene = data.camera()
    frames = np.dstack([binned(scene[40:360, 80 + 2 * t : 400 + 2 * t], 5) for t in range(16)])
    mask = random.randint(0, 2, (64, 64, 8))
    meas = (frames.reshape(64, 64, 2, 8) * mask[:, :, None]).sum(axis=3)
    arrays = {"meas": meas.astype("u2"), "mask": mask.astype("u1"), "orig": frames.astype("u1")}
    savemat(folder / "video.mat", arrays, do_compression=True)


def spectral(folder: Path, random: np.random.RandomState) -> None:
    """Eight bands mixed from blue, green and red, moved two columns a band."""
    colours = binned(data.coffee()[8:392, 100:484], 6)[..., ::-1]
    response = np.maximum(1 - np.abs(np.linspace(0, 2, 8) - np.arange(3)[:, None]), 0)
    cube, mask = colours @ response, random.randint(0, 2, (64, 64))
    sensor = np.zeros((64, 64 + 2 * 7))
    for band in range(8):
        sensor[:, 2 * band : 2 * band + 64] += cube[..., band] * mask
    iio.imwrite(folder / "spectral-snapshot.png", np.rint(32 * sensor).astype(np.uint16))
    iio.imwrite(folder / "spectral-mask.png", (255 * mask).astype(np.uint8))


def single_pixel(folder: Path, random: np.random.RandomState) -> None:
    """Photon counts for each natural-order Hadamard pattern and its complement."""
    scene = binned(data.camera()[40:360, 100:420], 10).ravel()
    patterns = hadamard(1024)
    counts = random.poisson(
        20 * np.column_stack([(patterns > 0) @ scene, (patterns < 0) @ scene]) + 500
    )
    table = np.column_stack([np.arange(1024), counts])
    header = "index,positive,negative"
    np.savetxt(folder / "counts.csv", table, "%d", ",", header=header, comments="")


def block(folder: Path, random: np.random.RandomState) -> None:
    """64 readings of each 16×16 block."""
    scene = binned(data.camera()[20:404, 80:464], 4)
    phi = random.choice([-1, 1], (64, 256))
    blocks = scene.reshape(6, 16, 6, 16).transpose(0, 2, 1, 3).reshape(6, 6, 256)
    savemat(folder / "blocks.mat", {"meas": (blocks @ phi.T).astype("f4")}, do_compression=True)
    savemat(folder / "phi.mat", {"phi": phi.astype("i1")}, do_compression=True)


if __name__ == "__main__":
    target = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    pictures(target)
    for seed, camera in enumerate((video, spectral, single_pixel, block)):
        camera(target, np.random.RandomState(seed))  # Its stream is the same in every NumPy.
