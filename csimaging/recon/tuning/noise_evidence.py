"""How much of the pilot's error is noise, judged by its close and its loose fit.

Some blend of the two fits predicts the held-out readings best: 0 stands for the close fit, and 1
for the loose one. The tables below turn that blend into *evidence*, which is 0 for a clean
photograph and 1 at an SNR of 20 dB. They are calibrated on photographs with simulated noise.
"""

import math
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.recon.tuning.estimates import typical

_RATIOS = 0, 0.1, 0.25, 0.5, 0.8, 1
_CLEAN_BLEND = 0.52, 0.37, 0.28, 0.37, 0.43, 0.44
_NOISY_BLEND = 1.0, 0.95, 0.86, 0.8, 0.77, 0.75
_NOISY_ERROR = 1.0, 0.83, 0.62, 0.48, 0.4, 0.36
"""The error over the contrast, at that SNR in a picture of 64×64."""
_EVIDENCE_NEEDED = 0.25, 0.25, 0.22, 0.25, 0.33, 0.4
"""The nearer to a full scan, the more a false alarm costs, as the exact answer is then lost."""
_EVIDENCE_TO_REPORT = 0.62
_SHARE_BY_EVIDENCE = (0, 0.22, 0.4, 1, 1.2), (0.22, 0.48, 0.6, 0.87, 0.92)
_USUAL_DOUBT = 0.06
"""The tables allow for this standard error in the blend. Few held-out readings leave more."""
_TINY = 900
"""With fewer pixels, even a clean picture may leave a large error."""
_SPREAD = 0.45
"""How far the evidence strays from what the size of the error alone suggests."""


class NoiseEvidence(NamedTuple):
    share: float
    """The noise's likely share of the error. The scene's own grain counts as noise here."""
    shows: bool
    """Whether there is likely to be real noise."""
    stands_out: bool
    """Whether that is sure enough to report."""


def noise_evidence(
    close: Array, loose: Array, ratio: float, pixels: int, error: float | None
) -> NoiseEvidence:
    """Weigh the two fits' errors on the held-out readings.

    Args:
        close: The errors of the close fit.
        loose: The errors of the loose fit.
        ratio: Measurements for each unknown.
        pixels: The number of unknowns.
        error: The error over the contrast, if the scene is a photograph. In a small one, whose
            blend is in doubt, a large error is the better sign of noise.
    """
    clean, noisy, noisy_error, needed = (
        float(np.interp(ratio, _RATIOS, table))
        for table in (_CLEAN_BLEND, _NOISY_BLEND, _NOISY_ERROR, _EVIDENCE_NEEDED)
    )
    blend, doubt = _best_blend(close, loose)
    if error is not None:
        # In a tiny picture the fits vary by chance, which the standard error leaves out.
        doubt = max(doubt, 1.7 / math.sqrt(close.size)) * (1 + 50 * max(1 - ratio, 0) / close.size)
    evidence = (blend - clean) / (noisy - clean)
    doubt = max(doubt - _USUAL_DOUBT, 0) / (noisy - clean)
    sure = evidence - 2.5 * doubt

    trust = 1 / (1 + (doubt / _SPREAD) ** 2)
    if error is None or (pixels < _TINY and close.size < 20):
        likely = 0.15 + trust * (evidence - 0.15)
        shows = sure > needed
    else:
        noisy_error *= (64**2 / pixels) ** 0.12 * (1.3 if pixels < _TINY else 1)
        suggested = float(np.interp(error / noisy_error, (0.6, 1), (0.1, 0.9)))
        likely = suggested + trust * (evidence - suggested)
        # At a low ratio, a false alarm costs a photograph next to nothing.
        shows = likely - 1.25 * doubt * math.sqrt(trust) > needed - 0.06 * (ratio < 0.3)
    share = float(np.interp(likely, *_SHARE_BY_EVIDENCE))
    return NoiseEvidence(share, shows, sure > needed and likely > _EVIDENCE_TO_REPORT)


def _best_blend(first: Array, second: Array) -> tuple[float, float]:
    """The t for which (1 − t)·first + t·second is least, and its standard error.

    Outliers are weighted down.
    """
    unit = max(typical(first), typical(second)) or 1.0
    first, second = first / unit, second / unit
    weighted = (first - second) / (8 + first**2 + second**2)
    change = inner(weighted, first - second)
    if not change:
        return 0.0, 0.0
    t = inner(weighted, first) / change
    return t, length(weighted * (first + t * (second - first))) / change
