"""The streak camera with a coded mask (CUP: compressed ultrafast photography).

y[i, j + step · t] = Σₜ mask[i, j] · x[i, j, t]
"""

from typing import Any, Literal

from csimaging.core.arrays import Array, Shape
from csimaging.core.clues import Clues
from csimaging.operators._shared.shear import Shear
from csimaging.operators._shared.snapshot import Snapshot

_SHEAR = Shear("cup", "frames", usual_step=1)


class Cup(Snapshot):
    """Video in one snapshot: mask each frame, move it by `step` pixels a frame, and sum.

    The result is the unsheared H×W×frames video.

    Args:
        mask: The H×W aperture, or H×W×shots for several shots of one event. A 3-D mask that is
            already shifted to the sensor's size has a slice for each frame, and shows its own
            sweep, even or not. Without a mask, a random 0/1 one is drawn.
        shape: H×W×frames.
        seed: Fixes the mask that is drawn.
        frames: How many frames the video has.
        step: How many pixels each frame moves: 1 unless given, or shown by the mask. A fraction
            shares light between two pixels.
        direction: 1 if later frames move to higher indices, -1 if to lower ones.
        axis: 1 if they move across the columns, 0 if down the rows.
        shots: How many shots there are. They lie along the third axis of the readings.

    Example:
        >>> import csimaging as cs
        >>> cs.operator("cup", shape=(64, 64, 8), axis=0)
        <Cup (64, 64, 8) → (71, 64)>
    """

    scene = "video"
    yields_its_name = True

    def __init__(
        self,
        mask: Array | None = None,
        shape: Shape | None = None,
        seed: int = 0,
        frames: int | None = None,
        step: int | float | None = None,
        direction: Literal[1, -1] = 1,
        axis: Literal[0, 1] = 1,
        shots: int | None = None,
    ) -> None:
        geometry = _SHEAR.geometry(
            mask, shape, seed, count=frames, step=step, direction=direction, axis=axis, shots=shots
        )
        super().__init__(*geometry)

    @classmethod
    def infer_options(cls, clues: Clues) -> dict[str, Any]:
        """The frames and axis that the sizes leave, or the part of a video in each snapshot."""
        if not clues.readings and len(clues.scene) == 3:
            mask: Shape = getattr(clues.options.get("mask"), "shape", ())
            shifted = len(mask) > 2 and mask[:2] != clues.scene[:2]
            frames = clues.options.get("frames", (mask if shifted else clues.scene)[2])
            return {"shape": (*clues.scene[:2], frames)}
        return _SHEAR.infer_options(clues)
