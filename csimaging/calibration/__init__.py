"""What is wrong with a capture's readings or its camera, and the correction.

Each module of `faults` proposes one correction, `judge` decides on it, and `stage` runs the two.
`models` holds what is known of each kind of camera, which is learnt by probing its operator.
"""

from csimaging.calibration.result import Calibration
from csimaging.calibration.stage import calibrate, calibrate_snapshot, diagnose_without_camera

__all__ = ["Calibration", "calibrate", "calibrate_snapshot", "diagnose_without_camera"]
