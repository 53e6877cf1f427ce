"""Print the path of the newest released Python that is on the PATH or that pyenv has installed."""

import os
import re
import subprocess
import sys
from pathlib import Path


def version(python: Path) -> tuple[int, ...]:
    """Nothing for one that cannot run, or make an environment, or is not yet released."""
    said = subprocess.run(
        [python, "-c", "import ensurepip, platform; print(platform.python_version())"],
        capture_output=True,
        text=True,
        check=False,
    ).stdout.strip()
    return tuple(map(int, said.split("."))) if re.fullmatch(r"[\d.]+", said) else ()


pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
found = [python for folder in folders for python in folder.glob("python3.[1-9][0-9]")]
print(max([Path(sys.executable), *found], key=version))
