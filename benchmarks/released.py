"""An earlier release, taken from git, to run beside today's build."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def unpack(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(
            f"this needs a clone that has the commit {commit}: {archive.stderr.decode().strip()}"
        )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit


def environment_of(build: Path) -> dict[str, str]:
    """Puts this build's packages ahead of the installed ones."""
    path = os.pathsep.join(str(build / name) for name in ("agent", "filters", "simulators"))
    return os.environ | {"PYTHONPATH": path}


def run_python(build: Path, *arguments: object) -> str:
    """What Python prints with this build's packages."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=build, env=environment_of(build), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout
