"""Draws docs/psnr-time.png from the points that `stills.py speed` and `video.py six` kept."""

import json
from pathlib import Path

from common import POINTS
from matplotlib.figure import Figure

STYLES = {"default": ("#0072b2", "o"), "nonlocal": ("#009e73", "o")}


def main() -> None:
    figure = Figure(figsize=(10, 6), layout="constrained")
    panels = ("lenna", "traffic", "runner", "drop")
    for axes, panel in zip(figure.subplots(2, 2).flat, panels, strict=True):
        for name, points in json.loads((POINTS / f"{panel}.json").read_text()).items():
            colour, marker = STYLES.get(name, ("#666666", "s"))
            axes.plot(*zip(*points, strict=True), color=colour, marker=marker)
            place = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
            axes.annotate(name.replace("`", ""), points[-1], color=colour, **place)
        axes.set(title=panel, xscale="log", xlabel="Seconds", ylabel="PSNR, dB")
        axes.margins(0.18)
        axes.grid(alpha=0.3)
    figure.savefig(Path(__file__).parents[1] / "docs" / "psnr-time.png", dpi=100)


if __name__ == "__main__":
    main()
