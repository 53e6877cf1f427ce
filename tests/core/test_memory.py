from pathlib import Path

import pytest

from csimaging.core.arrays import require_memory
from csimaging.core.errors import InputError


@pytest.mark.parametrize(
    ("groups", "limited"),
    [
        ("0::/\n", "memory.max"),
        ("0::/jobs/7/step\n", "jobs/7/memory.max"),
        ("5:cpu,cpuacct:/\n4:memory:/slurm/7\n", "memory/slurm/7/memory.limit_in_bytes"),
        ("4:memory:/docker/f00\n", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_container_or_a_job_counts(monkeypatch, groups, limited):
    files = {Path("/proc/self/cgroup"): groups, Path("/sys/fs/cgroup", limited): f"{2**29}\n"}
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(path, "max\n"))
    require_memory(2**28, "A matrix", "")
    with pytest.raises(InputError, match=r"allows 0\.5 GiB"):
        require_memory(2**29, "A matrix", "")
