"""A private Slurm for the tests, and the jobs in it."""

import re
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from launch import ROOT, finish, parlep, started, wait_for

SCRIPTS = ROOT / "slurm"


@contextmanager
def private_slurm():
    """It lasts until its command's input closes, so it goes even if pytest is killed."""
    words = [ROOT / "scripts/with-slurm", "bash", "-c", 'echo "$SLURM_CONF"; cat']
    with started(words, stdin=subprocess.PIPE) as process:
        configuration = process.stdout.readline().strip()
        assert configuration, process.stderr.read()
        try:
            yield Cluster(Path(configuration))
        finally:
            finish(process)
    assert not Path(configuration).exists()


@dataclass
class Cluster:
    configuration: Path

    @property
    def env(self):
        return {"SLURM_CONF": str(self.configuration)}

    def ask(self, *words, env=None, **options):
        with started(list(map(str, words)), env=self.env | (env or {}), **options) as process:
            return finish(process).stdout.removesuffix("\n")

    def sbatch(self, *words, cwd, env=None):
        return Job(self, self.ask("sbatch", "--parsable", *words, cwd=cwd, env=env), cwd)

    def submit(self, *words, cwd):
        said = parlep("submit", *words, cwd=cwd, env=self.env).stdout
        return Job(self, re.fullmatch(r"Submitted batch job (\d+)\n", said)[1], cwd)


@dataclass
class Job:
    cluster: Cluster
    id: str
    cwd: Path

    def task(self, number):
        return Job(self.cluster, f"{self.id}_{number}", self.cwd)

    def show(self, code):
        return self.cluster.ask("squeue", "--noheader", "--states=all", f"--jobs={self.id}", f"--format={code}")

    @property
    def requeues(self):
        return int(re.search(r" Restarts=(\d+)", self.control("show", "job"))[1])

    @property
    def log(self):
        return "".join(path.read_text() for path in self.cwd.glob(f"*-{self.id}.log"))

    def control(self, *words):
        return self.cluster.ask("scontrol", *words, self.id)

    def update(self, setting):
        self.cluster.ask("scontrol", "update", f"JobId={self.id}", setting)

    def cancel(self, *options):
        self.cluster.ask("scancel", *options, self.id)

    def warn(self):
        """Send what Slurm sends ahead of the time limit."""
        self.cancel("--batch", "--signal=USR1")

    def wait_until(self, condition):
        """Wait for a condition, which must come before the job's end."""

        def holds():
            over = self._is_over()
            met = condition()
            assert met or not over, self.log
            return met

        wait_for(holds)

    def wait_until_requeued(self):
        self.wait_until(lambda: self.show("%T") == "PENDING" and self.requeues > 0)

    def end(self):
        """Wait for the job's end, and give its state and the number of its requeues."""
        wait_for(self._is_over)
        return self.show("%T"), self.requeues

    def _is_over(self):
        time.sleep(0.2)  # asking without a pause would take a core from the jobs
        return self.show("%T") in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")
