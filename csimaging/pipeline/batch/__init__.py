"""Many files, snapshots or tiles, solved in this process or on workers.

A `Route` cuts each `Order` into tasks, and keeps a few of them in a `Pool` at a time.
"""

from csimaging.pipeline.batch.library import reconstruct_files, reconstruct_many

__all__ = ["reconstruct_files", "reconstruct_many"]
