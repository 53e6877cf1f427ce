"""Make the stored version 1 captures that are missing. One that was released is never remade."""

import tempfile
from pathlib import Path
from typing import get_args

import numpy as np

from csimaging.cli import main
from csimaging.operators._hadamard_orders import Order

FOLDER = Path(__file__).parent / "version1"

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
}


def scene(*shape):
    return (np.arange(np.prod(shape)) * 37 % 251).reshape(shape).astype(np.float32)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as inputs:
        arrays = {"still": scene(8, 16), "odd": scene(7, 10), "stack": scene(6, 7, 8)}
        for name, array in (arrays | {"rows": [0, 9, 3, 77], "matrix": scene(9, 70) % 5}).items():
            np.save(f"{inputs}/{name}.npy", array)
        for name, camera in CAMERAS.items():
            source, spec = camera.split()
            flags = ["--operator", spec.format(inputs=inputs), "-o", str(FOLDER / f"{name}.npz")]
            if source != "stack" and "{" not in spec:
                flags += ["--ratio", "0.4", "--seed", "7"]
            if not (FOLDER / f"{name}.npz").exists():
                assert main(["sense", f"{inputs}/{source}.npy", *flags]) == 0
