"""The tuned default: sigma and ρ for each iteration, chosen from the measurements alone.

A *pilot* holds some measurements out, to learn the size of the estimate's error and how much of it
is noise. The *finish* then runs on all the measurements, fitting them as closely as the noise
allows, while sigma falls to the size of that error.

`plan` starts the `pilot` and plans the finish. What differs between cameras is how the held-out
errors tell the noise: `two_fits` serves most, with `noise_evidence` and `full_scan`, and
`ill_conditioned` and `snapshot` serve ill-conditioned operators and video snapshots. A `blurred`
picture shows its noise in its `power_spectrum`, and needs nothing held out.
"""

from csimaging.recon.tuning.plan import Tuning, schedule_for, tune

__all__ = ["Tuning", "schedule_for", "tune"]
