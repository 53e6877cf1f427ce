"""The spectral snapshot camera (CASSI: coded aperture snapshot spectral imaging).

y[i, j + step · b] = Σ_b mask[i, j] · x[i, j, b]
"""

from typing import Any, Literal

from csimaging.core.arrays import Array, Shape
from csimaging.core.clues import Clues
from csimaging.operators._shared.shear import Shear, measured_shear
from csimaging.operators._shared.snapshot import (
    Snapshot,
    has_blank_lines,
    is_dispersed,
    sensor_excess,
)

_SHEAR = Shear("cassi", "bands")


class Cassi(Snapshot):
    """A spectral cube in one snapshot: mask each band, move it by `step` pixels a band, and sum.

    The result is the unsheared H×W×bands cube. It is not negative, unless `bounds` allow that.

    Args:
        mask: The H×W aperture, or H×W×shots for several shots of one cube. A 3-D mask that is
            already shifted to the sensor's size has a slice for each band, and shows its own
            dispersion, even or not. With `step=0`, a 3-D mask is a dual disperser's. A fourth
            axis on either of these counts shots. Without a mask, a random 0/1 one is drawn.
        shape: H×W×bands.
        seed: Fixes the mask that is drawn.
        bands: How many bands the cube has.
        step: How many pixels each band moves. A fraction shares light between two pixels.
        direction: 1 if later bands move to higher indices, -1 if to lower ones.
        axis: 1 if they move across the columns, 0 if down the rows.
        shots: How many shots there are. They lie along the third axis of the readings.

    Example:
        >>> import csimaging as cs
        >>> cs.operator("cassi", shape=(64, 64, 9), step=1.5, shots=2)
        <Cassi (64, 64, 9) → (64, 76, 2)>
    """

    scene = "spectral"
    default_bounds = (0.0, None)

    def __init__(
        self,
        mask: Array | None = None,
        shape: Shape | None = None,
        seed: int = 0,
        bands: int | None = None,
        step: int | float | None = None,
        direction: Literal[1, -1] = 1,
        axis: Literal[0, 1] = 1,
        shots: int | None = None,
    ) -> None:
        geometry = _SHEAR.geometry(
            mask, shape, seed, count=bands, step=step, direction=direction, axis=axis, shots=shots
        )
        super().__init__(*geometry)

    @classmethod
    def fits_files(cls, clues: Clues) -> bool:
        """A shifted mask, a sensor that is longer than the mask, or a cube to simulate."""
        if "mask" not in clues.arrays:
            return not clues.arrays and not clues.readings and clues.kind == "spectral"
        mask = clues.options["mask"]
        longer = sensor_excess(mask.shape[:2], clues.sensor) is not None
        if mask.ndim > 2:
            said = clues.kind == "spectral" or clues.numbers.get("step") == 0
            in_place = not clues.readings and mask.shape[:2] == clues.scene[:2]
            shifted = is_dispersed(mask) and not (in_place and has_blank_lines(mask))
            return said or (longer and mask.ndim == 3) or shifted
        if clues.readings:
            return longer
        return clues.kind in ("video", "spectral") or mask.shape != clues.scene[:2]

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """The dispersion that the sizes leave, which is none for a dual disperser."""
        mask = clues.options.get("mask")
        if mask is None or mask.ndim < 3:
            if clues.options.get("step") == 0:
                clues.warnings.append(
                    "With step=0 and a 2-D mask, every band is coded alike, so the spectra cannot "
                    "be recovered. A dual disperser needs a mask of H×W×bands."
                )
            return _SHEAR.infer_options(clues)
        in_place = mask.shape[:2] == clues.sensor[:2] or mask.shape[:3] == clues.scene
        if in_place and "step" not in clues.options and not measured_shear(mask):
            clues.notes.append("Took each band to have a mask of its own, and not to move.")
            return {"step": 0}
        return _SHEAR.infer_options(clues)
