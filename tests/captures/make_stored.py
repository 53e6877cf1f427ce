"""Make the stored captures that are missing. One that was released is never remade."""

import tempfile
from pathlib import Path
from typing import get_args

import numpy as np

from csimaging.cli import main
from csimaging.operators.hadamard.orders import Order

FOLDER = Path(__file__).parent

CAMERAS = {f"hadamard-{order}": f"still hadamard:order={order}" for order in get_args(Order)} | {
    "hadamard": "odd hadamard",
    "hadamard-multilevel-odd": "odd hadamard:order=multilevel",
    "hadamard-split": "still hadamard:split=true",
    "hadamard-unsigned": "odd hadamard:signed=false",
    "hadamard-rows": "still hadamard:rows={inputs}/rows.npy",
    "gaussian": "odd gaussian",
    "binary": "odd binary",
    "binary-unsigned": "odd binary:signed=false",
    "block": "odd block:size=4",
    "coded-aperture": "odd coded-aperture",
    "matrix": "odd matrix:matrix={inputs}/matrix.npy",
    "cacti": "stack cacti",
    "cassi": "stack cassi:step=2",
    "cassi-fractional": "stack cassi:step=1.5",
    "cassi-shots": "stack cassi:shots=2",
    "cup": "stack cup",
    "lensless": "still lensless",
    "lensless-bayer": "picture lensless:bayer=grbg",
    "separable": "odd separable",
}
VERSION_2 = {
    "cacti-bayer": "colour cacti:bayer=grbg",
    "cacti-colour": "colour cacti",
    "cassi-wavelengths": "stack cassi --wavelengths 450:660",
    "hadamard-detectors": "stack hadamard --shape 6x7 --ratio 0.5",
}


def scene(*shape):
    return (np.arange(np.prod(shape)) * 37 % 251).reshape(shape).astype(np.float32)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as inputs:
        arrays = {"still": scene(8, 16), "odd": scene(7, 10), "stack": scene(6, 7, 8)}
        arrays |= {"colour": scene(6, 7, 3, 4), "picture": scene(8, 10, 3)}
        for name, array in (arrays | {"rows": [0, 9, 3, 77], "matrix": scene(9, 70) % 5}).items():
            np.save(f"{inputs}/{name}.npy", array)
        for name, camera in (CAMERAS | VERSION_2).items():
            source, spec, *flags = camera.split()
            file = FOLDER / f"version{2 if name in VERSION_2 else 1}" / f"{name}.npz"
            flags += ["--operator", spec.format(inputs=inputs), "-o", str(file)]
            if source in ("still", "odd") and "{" not in spec and spec != "lensless":
                flags += ["--ratio", "0.4", "--seed", "7"]
            if not file.exists():
                assert main(["sense", f"{inputs}/{source}.npy", *flags]) == 0
