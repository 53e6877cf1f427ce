"""What calibration found in a file, and how to correct the file's readings and camera."""

from dataclasses import dataclass, replace

from csimaging.calibration.proposal import Step
from csimaging.core.arrays import Array
from csimaging.core.errors import prefixed
from csimaging.core.operator import Operator


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The corrections of a file or of one snapshot. The default one changes nothing.

    Attributes:
        operator: The corrected camera, or None if the given one stands.
        steps: The changes to a snapshot's readings, in the order of use.
        corrections: A sentence for each fault that was corrected, with its size.
        warnings: A sentence for each fault that was not.
        notes: Remarks for `csimg inspect` that are not faults.
        noise: The error in a corrected reading to solve with, unless the user gives a noise.
        order: The order of single-pixel patterns that fits the readings best, if one does.
        pairing: Whether those patterns look "signed", "unsigned" or "split".
        remaining: The faults that each snapshot is still to be checked for.
    """

    operator: Operator | None = None
    steps: tuple[Step, ...] = ()
    corrections: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    noise: float | None = None
    order: str | None = None
    pairing: str | None = None
    remaining: tuple[str, ...] = ()

    @property
    def sentences(self) -> tuple[str, ...]:
        """The corrections, and then the warnings."""
        return self.corrections + self.warnings

    def apply(self, y: Array) -> Array:
        """Return one snapshot's corrected readings, with NaN for those to leave out."""
        for step in self.steps:
            y = step(y)
        return y

    def then(self, later: "Calibration") -> "Calibration":
        """Return this calibration followed by one that was fitted to its corrected readings."""
        return Calibration(
            operator=later.operator or self.operator,
            steps=self.steps + later.steps,
            corrections=self.corrections + later.corrections,
            warnings=self.warnings + later.warnings,
            notes=self.notes + later.notes,
            noise=later.noise or self.noise,
            order=later.order or self.order,
            pairing=later.pairing or self.pairing,
            remaining=later.remaining or self.remaining,
        )

    def of_part(self, name: str) -> "Calibration":
        """Return the same, with each sentence naming the snapshot or channel that it is about."""
        corrections = tuple(prefixed(f"{name}: ", it) for it in self.corrections)
        warnings = tuple(f"{name}: {it}" for it in self.warnings)
        return replace(self, corrections=corrections, warnings=warnings)
