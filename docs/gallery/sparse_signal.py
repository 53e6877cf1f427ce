"""A signal with few spikes comes back exactly from far fewer readings than samples."""

import matplotlib.pyplot as plt
import numpy as np

import csimaging as cs

random = np.random.RandomState(0)
x = np.zeros(400)
x[random.choice(400, 12, replace=False)] = random.normal(size=12)
A = random.normal(size=(100, 400))
y = A @ x

signals = {
    "Signal: 12 spikes in 400 samples": x,
    "Least squares from 100 readings": np.linalg.lstsq(A, y)[0],
    "csimaging from the same": (recovered := cs.reconstruct(y, A).image),
}
figure, panels = plt.subplots(1, 3, figsize=(11, 2.5), sharey=True, layout="constrained")
for panel, (title, signal) in zip(panels, signals.items(), strict=True):
    panel.plot(signal)
    panel.set(title=title, xlabel="Sample")
figure.savefig("sparse_signal.png")
