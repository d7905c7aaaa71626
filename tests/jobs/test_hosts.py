"""Runs across two hosts, which are network namespaces that talk over TCP, and what survives the loss of one."""

import json
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass

import psutil
import pytest
from launch import (
    ROOT,
    assert_same_run,
    command,
    error_line,
    field,
    finish,
    newest_checkpoint,
    parlep,
    sets,
    started,
    status_of,
    wait_for,
)

OUTPUT = sets("output.snapshots=0.03", "output.checkpoints=0.02")


@dataclass
class Hosts:
    env: dict

    def start(self, host, *words):
        return started([shutil.which("on-host", path=self.env["PATH"]), str(host), *map(str, words)], env=self.env)

    def run(self, host, *words):
        with self.start(host, *words) as process:
            return finish(process)

    def parlep(self, *words, ranks=2):
        return self.run(1, *command(*words, ranks=ranks))

    def processes(self, host, folder):
        """The ranks on a host that work on a folder."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if str(folder) in process.cmdline() and "OMPI_COMM_WORLD_RANK" in (env := process.environ()):
                    found += [process] if int(env["OMPI_COMM_WORLD_RANK"]) == host - 1 else []
        return found


@pytest.fixture(scope="module")
def hosts():
    """They last until their command's input closes, so they go even if pytest is killed."""
    program = "import json, os, sys; print(json.dumps(dict(os.environ)), flush=True); sys.stdin.read()"
    with started([ROOT / "scripts/with-hosts", "2", sys.executable, "-c", program], stdin=subprocess.PIPE) as process:
        env = process.stdout.readline()
        assert env, process.stderr.read()
        try:
            yield Hosts(json.loads(env))
        finally:
            finish(process)


def test_ranks_lie_on_hosts_that_share_neither_memory_nor_temporary_files(hosts):
    program = "cd $TMPDIR; touch mark-$(hostname) /dev/shm/mark-$(hostname); sleep 0.2; echo mark* /dev/shm/mark*"
    said = hosts.run(1, "mpirun", "-n", 2, "sh", "-c", program).stdout
    assert sorted(said.splitlines()) == [f"mark-host{k} /dev/shm/mark-host{k}" for k in (1, 2)]
    assert [route["dst"] for route in json.loads(hosts.run(2, "ip", "-json", "route").stdout)] == ["192.0.2.0/24"]


def test_mpi_starts_with_no_more_threading_than_is_used_and_knows_its_hosts(hosts):
    program = """
from parlep.base.team import Team
team = Team()
from mpi4py import MPI
assert MPI.Query_thread() == MPI.THREAD_FUNNELED
assert team.ranks_on_host == [2, 2, 1][team.rank]
"""
    hosts.run(1, "mpirun", "-n", 3, sys.executable, "-c", program)


def bytes_sent(hosts):
    return json.loads(hosts.run(2, "ip", "-json", "-statistics", "link", "show", "eth0").stdout)[0]["stats64"]["tx"][
        "bytes"
    ]


def test_a_run_across_hosts_matches_one_rank(hosts, case, tmp_path):
    hosts.parlep("run", case, "-o", tmp_path / "hosts", ranks=3)
    parlep("run", case, "-o", tmp_path / "alone")
    psi = field(tmp_path / "alone")
    assert abs(field(tmp_path / "hosts") - psi).max() < 1e-13 * abs(psi).max()
    assert (status_of(tmp_path / "hosts")["ranks"], status_of(tmp_path / "hosts")["hdf5"]) == (3, "mpio")


def test_one_rank_a_host_with_threads_gets_the_bits_of_one_host_and_counts_what_it_sends(hosts, case, tmp_path):
    run = ("run", case, *sets("grid.x.points=128", "grid.y.points=128", "output.diagnostics=0.2"))
    before = bytes_sent(hosts)
    hosts.parlep(*run, "-o", tmp_path / "hosts", "--threads", 2)
    on_the_wire, status = bytes_sent(hosts) - before, status_of(tmp_path / "hosts")
    parlep(*run, "-o", tmp_path / "host", ranks=2)
    assert_same_run(tmp_path / "hosts", tmp_path / "host")
    assert (status["fft"], status["threads"], status_of(tmp_path / "host")["bytes_sent"]) == ("generated", 2, 0)
    # The rest is TCP's headers, two rows of diagnostics and the checkpoint.
    assert status["bytes_sent"] < on_the_wire < 1.15 * status["bytes_sent"]


def test_a_folder_that_only_one_host_sees_is_named(hosts, case):
    with hosts.start(1, *command("run", case, "-o", f"{hosts.env['TMPDIR']}/run", ranks=2)) as job:
        assert "rank 1, on host2, does not see" in error_line(finish(job, 4))


def hold_in_a_checkpoint(rank, folder, job):
    """Suspend a rank while a checkpoint is half written; no other rank can complete it then."""
    while True:
        wait_for(lambda: any(folder.glob("checkpoints/*.partial")), job, pause=0)
        rank.suspend()
        wait_for(lambda: rank.status() == psutil.STATUS_STOPPED)
        if any(file.path.endswith(".partial") and "checkpoints" in file.path for file in rank.open_files()):
            return
        rank.resume()


def test_a_run_survives_a_host_that_dies_in_a_checkpoint_a_killed_launcher_and_a_cut_link(hosts, case, tmp_path):
    folder = tmp_path / "run"
    endless = command("run", case, "-o", folder, "--resume", *OUTPUT, *sets("time.end=1e3"), ranks=2)

    def kill_host(job):
        (rank,) = hosts.processes(2, folder)
        hold_in_a_checkpoint(rank, folder, job)
        for process in (rank.parent(), rank):  # Open MPI's daemon goes too, as on a host that loses power
            process.kill()

    def cut_link(_job):
        assert hosts.processes(2, folder)
        hosts.run(0, "ip", "link", "set", "port2", "down")

    def kill_launcher(job):
        job.kill()

    for fault in (kill_host, kill_launcher, cut_link):
        step = newest_checkpoint(folder)
        with hosts.start(1, *endless) as job:
            wait_for(lambda step=step: newest_checkpoint(folder) > step + 2, job)
            fault(job)
            said = job.communicate(timeout=60)[1]
        # Open MPI 5's mpirun may exit with 0 even so. If it is killed, its ranks may get to stop cleanly.
        assert fault is kill_launcher or not (folder / "status.json").exists(), said
        assert "damaged" not in said
        wait_for(lambda: not hosts.processes(1, folder) + hosts.processes(2, folder), seconds=20)
        assert fault is not kill_host or any(folder.glob("checkpoints/*.partial"))
    hosts.run(0, "ip", "link", "set", "port2", "up")
    wait_for(lambda: "state forwarding" in hosts.run(0, "bridge", "link", "show", "dev", "port2").stdout)
    for host in (1, 2):  # which remember that the other did not answer
        hosts.run(host, "ip", "neighbour", "flush", "dev", "eth0")

    step = newest_checkpoint(folder)
    end = sets(f"time.end={(step + 5) / 100}")
    assert "damaged" not in hosts.parlep("resume", folder, *end).stderr
    assert status_of(folder)["first_step"] == step
    parlep("run", case, "-o", tmp_path / "unbroken", *OUTPUT, *end, ranks=2)
    assert_same_run(folder, tmp_path / "unbroken")
