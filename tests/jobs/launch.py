"""Start `parlep` as a user does, and read what it leaves behind."""

import csv
import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import h5py
import psutil

ROOT = Path(__file__).parents[2]
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

# A moving cloud in a trap, on an odd and rectangular grid. Most tests share it, and so its compiled kernels.
CASE = """
[parameters]
g = 5

[grid]
x = { min = -7, max = 7, points = 33 }
y = { min = -8, max = 8, points = 50 }

[equation]
potential = "(x^2 + y^2)/2"
interaction = "g/2 * n^2"

[initial]
psi = "exp(-((x - 0.5)^2 + y^2)/2 + 0.5*i*y)/2"

[time]
step = 0.01
end = 0.2
"""


def sets(*overrides):
    """The options for overrides given as KEY=VALUE."""
    return [word for override in overrides for word in ("--set", override)]


def command(*arguments, ranks=1):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "parlep", *map(str, arguments)]


@contextmanager
def started(words, env=None, **options):
    """A running command, which is killed with its children if it outlives the block."""
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    env = os.environ | ENVIRONMENT | (env or {})
    if words[0] == "mpirun":  # those that share a scratch folder can remove it from under each other
        env["OMPI_MCA_orte_top_session_dir"] = f"/tmp/ompi.{uuid4().hex}"
    with subprocess.Popen(words, text=True, env=env, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill(process)


def kill(process):
    """SIGKILL a command and all that it started, as a batch system does."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        parent.suspend()
        for member in [*parent.children(recursive=True), parent]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


def finish(process, status=0):
    """Wait for a command, and require its exit status."""
    out, err = process.communicate(timeout=240)
    assert process.returncode == status, f"status {process.returncode}, not {status}\n{out}\n{err}"
    return subprocess.CompletedProcess(process.args, status, out, err)


def parlep(*arguments, ranks=1, status=0, **options):
    """Run `parlep ARGUMENTS` to its end."""
    with started(command(*arguments, ranks=ranks), **options) as process:
        return finish(process, status)


def error_line(result):
    """The one message of a command that failed."""
    assert "Traceback" not in result.stderr, result.stderr
    lines = [line for line in result.stderr.splitlines() if line.startswith("parlep: error:")]
    assert len(lines) == 1, result.stderr
    return lines[0]


def wait_for(condition, process=None, seconds=120, pause=0.02):
    """Wait until `condition()` holds, while `process` runs."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)


def said_until(process, pattern):
    """Standard error, up to and with the first line that matches."""
    said = ""
    for line in process.stderr:
        said += line
        if re.match(pattern, line):
            return said
    raise AssertionError(f"status {process.wait()} before any {pattern!r}\n{said}")


def rows(folder):
    with (folder / "diagnostics.csv").open() as file:
        return [{name: float(text or "nan") for name, text in row.items()} for row in csv.DictReader(file)]


def status_of(folder):
    return json.loads((folder / "status.json").read_text())


def checkpoints(folder):
    return sorted(folder.glob("checkpoints/*.h5"))


def newest_checkpoint(folder):
    """Its step, or 0 if there is none."""
    return max((int(path.stem) for path in checkpoints(folder)), default=0)


def field(path, name="psi"):
    """An array of an HDF5 file, or of the newest checkpoint in a run's folder."""
    with h5py.File(checkpoints(path)[-1] if path.is_dir() else path) as file:
        return file[name][...]


def contents(folder):
    """Every file under a folder, with its bytes and the time of its last change."""
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


def assert_same_run(folder, reference):
    """The diagnostics, the snapshots, the last state and the drifts agree bit for bit."""
    assert (folder / "diagnostics.csv").read_text() == (reference / "diagnostics.csv").read_text()
    names = sorted(path.name for path in reference.glob("snapshots/*"))
    assert sorted(path.name for path in folder.glob("snapshots/*")) == names
    for name in [*(f"snapshots/{name}" for name in names), "."]:
        assert field(folder / name).tobytes() == field(reference / name).tobytes(), name
    for key in ("status", "step", "time", "energy_drift", "charge_drift"):
        assert status_of(folder)[key] == status_of(reference)[key], key
