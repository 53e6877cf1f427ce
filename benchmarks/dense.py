"""The paper's own case, a dense 6,554 × 65,536 matrix, beside plain NumPy. Whole processes."""

import json
import sys
import tempfile

import numpy as np
import scipy.linalg
from common import CSIMG, data, picture, process, table

import csimaging as cs


def plain_numpy() -> None:
    """Draw the matrix, factor AAᵀ and run 60 iterations, with this project's fast prior."""
    scene, prior = picture(data("lenna.png")), cs.transform("patch-dct")
    A = np.random.default_rng(0).standard_normal((6554, scene.size), np.float32)
    A /= np.sqrt(len(A))
    factor = scipy.linalg.cho_factor(A @ A.T, overwrite_a=True, check_finite=False)
    y = A @ scene.ravel()
    x, target = np.zeros_like(scene), np.zeros_like(y)
    for sigma in np.geomspace(75, 15, 60):
        predicted = A @ x.ravel()
        target += y - predicted
        step = scipy.linalg.cho_solve(factor, target - predicted, check_finite=False) @ A
        x = prior.denoise(x + step.reshape(x.shape), sigma)
    print(json.dumps({"psnr_db": cs.psnr(scene, np.clip(x, 0, 255), 255)}))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours = (
            *CSIMG,
            "reconstruct",
            data("lenna.png"),
            "-o",
            f"{folder}/out.png",
            "--force",
            "--json",
        )
        gaussian = {
            "Plain NumPy, Gaussian": (sys.executable, __file__, "peer"),
            "`--operator gaussian`": (*ours, "--operator", "gaussian"),
        }
        others = {
            f"`--operator {flags}`": (*ours, "--operator", *flags.split())
            for flags in ("gaussian --solver ait", "binary")
        }
        # The two that are compared take turns, as the machine's speed drifts.
        commands = [*gaussian.items(), *gaussian.items(), *others.items()]
        runs = ((name, process(*command)) for name, command in commands)
        table(
            "Method | PSNR | Seconds | Peak GiB",
            ((name, run.record["psnr_db"], run.seconds, run.gibibytes) for name, run in runs),
        )


if __name__ == "__main__":
    plain_numpy() if sys.argv[1:] == ["peer"] else main()
