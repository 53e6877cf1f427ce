"""The tuned default: sigma and ρ for each iteration, chosen from the measurements alone.

A *pilot* holds some measurements out, to learn the size of the estimate's error and how much of it
is noise. The *finish* then runs on all the measurements, fitting them as closely as the noise
allows, while sigma falls to the size of that error.

`stages` picks the pilot and plans the finish. `pilot` and `evidence` serve most cameras, and
`ill_conditioned`, `blurred` and `snapshot` serve the cameras that they are named for.
"""

from csimaging.recon.tuning.plan import Tuning, schedule_for, tune

__all__ = ["Tuning", "schedule_for", "tune"]
