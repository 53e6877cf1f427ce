"""What is wrong with a capture's readings or its camera, and the correction.

Each module of `faults` proposes one correction, `judge` decides on it, and `stage` runs the two.
`models` holds what is known of each kind of camera, which is learnt by probing its operator.

A "scan" is the readings of a single-pixel camera in the order taken. It is either in "pairs", each
a pattern and its complement, or a plain "list". The "swing" of a pair is its difference. A camera's
"light" is its readings of a scene of ones.
"""

from csimaging.calibration.result import Calibration
from csimaging.calibration.stage import calibrate, calibrate_snapshot, diagnose_without_camera

__all__ = ["Calibration", "calibrate", "calibrate_snapshot", "diagnose_without_camera"]
