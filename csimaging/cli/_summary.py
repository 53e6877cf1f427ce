"""A reconstruction's figures, for people."""

from typing import Any

from csimaging.cli._console import say_table
from csimaging.io.limits import describe


def say_summary(record: dict[str, Any]) -> None:
    """Print the record that `--json` would, leaving out what is not known."""
    snapshots, scored = record["snapshots"], record["scored_snapshots"]
    several = f", from {snapshots} snapshots" if snapshots > 1 else ""
    some = f" ({scored} of {snapshots} snapshots have truth)" if scored < snapshots else ""
    lines = (
        ("Scene", "shape", f"{describe(record['shape'])} {record['kind']}{several}"),
        ("Operator", "operator", "{operator}"),
        ("Method", "solver", "{solver} with {transform}"),
        ("Measurements", "measurements", "{measurements} (ratio {ratio:.4g})"),
        ("Iterations", "iterations", "{iterations}" + " a snapshot" * (snapshots > 1)),
        ("Time", "seconds", "{seconds:.2f} s"),
        ("Noise", "noise_std", "{noise_std:.3g} in each measurement"),
        ("Hold-out", "holdout_db", "{holdout_db:.2f} dB"),
        ("PSNR", "psnr_db", "{psnr_db:.2f} dB" + some),
        ("SSIM", "ssim", "{ssim:.4f}"),
    )
    rows = [(label, text.format(**record)) for label, key, text in lines if record[key] is not None]
    say_table([*rows, *(("Wrote", file) for file in record["files"])])
