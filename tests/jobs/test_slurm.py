"""Jobs on a real Slurm: when they requeue themselves, when they must not, and what they leave."""

import json
import re
import shlex
import shutil
import sys
from ipaddress import ip_address

import psutil
import pytest
from cluster import SCRIPTS, Job, private_slurm
from launch import CASE, ENVIRONMENT, assert_same_run, checkpoints, error_line, parlep, rows, sets, status_of

ENDLESS = "time.end=10000"
AWKWARD = """-a b'c"d $(touch ran) `touch ran` %j%x #e \\ ψ"""


@pytest.fixture(scope="module")
def slurm():
    with private_slurm() as cluster:
        yield cluster


@pytest.fixture(scope="module", autouse=True)
def start_overdue_early(request):
    if any("overdue" in item.fixturenames for item in request.session.items):
        request.getfixturevalue("overdue")


@pytest.fixture(scope="module")
def overdue(slurm, case, tmp_path_factory):
    """A job that hangs until its time limit. Slurm looks at limits twice a minute, so it waits beside other tests."""
    folder = tmp_path_factory.mktemp("overdue") / "run"
    overrides = sets(ENDLESS, "output.checkpoints=0.5")
    job = slurm.submit(case, "-o", folder, "--ntasks", 1, "--time", "1h", *overrides, cwd=folder.parent)
    job.wait_until(lambda: checkpoints(folder))
    job.cancel("--signal=STOP")
    job.control("hold")  # once requeued, it waits
    job.update("EndTime=now+1")
    return job


def endless(slurm, case, folder, *options):
    """A job of one rank, once it has begun its run."""
    job = slurm.submit(case, "-o", folder, "--ntasks", 1, "--time", "1h", *sets(ENDLESS), *options, cwd=folder.parent)
    job.wait_until((folder / "diagnostics.csv").exists)
    return job


def test_the_private_slurm_listens_on_loopback_only(slurm):
    for daemon in ("slurmctld", "slurmd"):
        process = psutil.Process(int(slurm.configuration.with_name(f"{daemon}.pid").read_text()))
        addresses = [link.laddr.ip for link in process.net_connections() if link.status == psutil.CONN_LISTEN]
        assert addresses
        assert all(ip_address(address).is_loopback for address in addresses)


def scripted_mpirun(folder):
    """A PATH on which mpirun is, like Intel's, a shell script that waits for the real launcher."""
    folder.mkdir()
    (folder / "mpirun").write_text(f'#!/bin/sh\n{shutil.which("mpirun", path=ENVIRONMENT["PATH"])} "$@"\nexit $?\n')
    (folder / "mpirun").chmod(0o755)
    return {"PATH": f"{folder}:{ENVIRONMENT['PATH']}"}


def test_warned_jobs_requeue_and_finish_as_an_unbroken_run_under_every_launcher(slurm, tmp_path):
    """scripts/check-mpis runs this under other MPIs."""
    case, schedule = tmp_path / "cloud.toml", sets("output.diagnostics=0.07", "output.snapshots=3")
    case.write_text(CASE.replace("end = 0.2", "end = 10000"))
    launchers = {"srun": "srun", "mpirun": "mpirun", "script": "mpirun"}
    jobs = {}
    for name, launcher in launchers.items():
        env = scripted_mpirun(tmp_path / "bin") if name == "script" else {}
        job = slurm.sbatch(SCRIPTS / f"{launcher}.sbatch", case, "-o", name, *schedule, cwd=tmp_path, env=env)
        job.wait_until(lambda job=job: "part 1" in job.log)
        job.warn()  # the ranks are still starting
        job.control("hold")
        jobs[name] = job
    for job in jobs.values():
        job.wait_until_requeued()
    stops = {name: status_of(tmp_path / name) for name in jobs}
    case.write_text(CASE.replace("end = 0.2", f"end = {max(stop['step'] for stop in stops.values()) + 30}/100"))
    for job in jobs.values():
        job.control("release")
    parlep("run", case, "-o", tmp_path / "unbroken", *schedule, ranks=2)
    for name, job in jobs.items():
        assert job.end() == ("COMPLETED", 1), job.log
        assert (stops[name]["stop_reason"], stops[name]["ranks"]) == ("SIGUSR1", 2)
        assert status_of(tmp_path / name)["first_step"] == stops[name]["step"] > 0
        assert f"part 1, under {launchers[name]}" in job.log
        assert_same_run(tmp_path / name, tmp_path / "unbroken")


def test_a_preempted_job_is_requeued_and_its_user_can_still_stop_it(case, tmp_path):
    folder = tmp_path / "run"
    with private_slurm() as slurm:  # of its own, since the urgent job takes every processor
        job = endless(slurm, case, folder, *sets("time.accuracy=1e-3"), "--", "--partition=spare")
        urgent = slurm.sbatch("--partition=urgent", "--ntasks=16", "--wrap=sleep 600", cwd=tmp_path)
        job.wait_until_requeued()
        stop = status_of(folder)
        assert stop["stop_reason"] == "SIGTERM"
        assert "which was preempted" in job.log
        urgent.cancel()
        job.wait_until(lambda: "resuming" in job.log and not (folder / "status.json").exists())
        job.cancel("--signal=TERM")
        assert job.end() == ("FAILED", 1), job.log
    assert "not requeued: its user stopped the run with SIGTERM" in job.log
    assert status_of(folder)["first_step"] == stop["step"]


def test_a_job_that_may_not_be_requeued_submits_its_sequel(slurm, case, tmp_path):
    request = ("--no-requeue", "--ntasks=1", "--cpus-per-task=2", "--time=47", f"--job-name={AWKWARD}")
    words = (SCRIPTS / "srun.sbatch", case, f"--output={AWKWARD}", *sets(ENDLESS), "--max-requeues", 1)
    first = slurm.sbatch(*request, *words, cwd=tmp_path)
    first.wait_until(lambda: "part 1" in first.log)
    first.warn()
    assert first.end() == ("FAILED", 0), first.log
    stop = status_of(tmp_path / AWKWARD)
    second = Job(slurm, re.search(r"Submitted batch job (\d+)", first.log)[1], tmp_path)
    second.wait_until(lambda: "part 2" in second.log)
    assert [second.show(code) for code in ("%j", "%l", "%C")] == [AWKWARD, "47:00", "2"]
    second.warn()
    assert second.end() == ("FAILED", 0), second.log
    assert "it has used up --max-requeues" in second.log
    assert status_of(tmp_path / AWKWARD)["first_step"] == stop["step"]
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_a_command_in_an_interactive_job_is_one_process_and_can_launch_more(slurm, plugin):
    team = shlex.join([sys.executable, "-c", "from parlep.base.team import Team; print('size', Team().size)"])
    typed = f"if [ -t 0 ]; then {team}; srun --overlap --mpi=pmix -n 2 sh -c {shlex.quote(team + '; true')}; fi; true"
    words = ["srun", f"--mpi={plugin}", "-n", "4", "--pty", "bash", "-c", typed]
    said = slurm.ask(sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])", *words)
    assert re.findall(r"size (\d)", said) == ["1", "2", "2"], said


def test_a_submitted_job_keeps_its_case_and_its_awkward_names(slurm, tmp_path):
    case, folder = tmp_path / "$(touch ran).toml", tmp_path / AWKWARD
    case.write_text(CASE)
    request = ("--ntasks", 1, "--threads", 2, "--time", "90s", "--launcher", "mpirun", *sets("time.end=0.05"))
    job = slurm.submit(case, f"--output={AWKWARD}", *request, "--", "--hold", f"--comment={AWKWARD}", cwd=tmp_path)
    case.unlink()
    again = slurm.sbatch(folder / "job.sbatch", cwd=tmp_path)
    for either in (job, again):
        assert [either.show(code) for code in ("%j", "%k", "%l", "%T")] == [AWKWARD, AWKWARD, "2:00", "PENDING"]
    again.cancel()
    job.control("release")
    assert job.end() == ("COMPLETED", 0), job.log
    assert (status_of(folder)["step"], status_of(folder)["threads"]) == (5, 2)
    assert {path.name for path in tmp_path.iterdir()} == {AWKWARD, f"parlep-{job.id}.log"}


def test_a_job_that_slurm_refuses_leaves_nothing(slurm, case, tmp_path):
    words = (case, "--ntasks", 1, "--time", 5, "--", "--partition=absent")
    result = parlep("submit", *words, status=2, cwd=tmp_path, env=slurm.env)
    assert "sbatch failed" in error_line(result)
    assert "absent" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_warning_before_python_has_started_does_no_harm(slurm, case, tmp_path):
    script = tmp_path / "slow.sbatch"
    modules = 'scancel --batch --signal=USR1 "$SLURM_JOB_ID"; sleep 0.5'
    text, replaced = re.subn(r"# Load your site's modules.*", modules, (SCRIPTS / "srun.sbatch").read_text())
    assert replaced
    script.write_text(text)
    job = slurm.sbatch("--ntasks=1", script, case, cwd=tmp_path)
    assert job.end() == ("COMPLETED", 0), job.log
    assert status_of(tmp_path / "cloud")["status"] == "finished"


def test_the_stop_file_outranks_the_warning_and_an_old_summary_is_not_trusted(slurm, case, tmp_path):
    folder = tmp_path / "run"
    job = endless(slurm, case, folder)
    (folder / "STOP").touch()
    job.warn()
    assert job.end() == ("FAILED", 0), job.log
    assert "not requeued: its user stopped the run" in job.log
    assert not (folder / "STOP").exists()

    stale = status_of(folder) | {"stop_reason": "SIGUSR1", "first_step": -1}
    (folder / "status.json").write_text(json.dumps(stale))
    dying = ("--", "sh", "-c", "exit 75")
    job = slurm.sbatch("--ntasks=1", SCRIPTS / "srun.sbatch", case, "-o", folder, *dying, cwd=tmp_path)
    assert job.end() == ("FAILED", 0), job.log
    assert "not requeued: the run failed with status 75" in job.log


def test_a_cancelled_job_stays_cancelled(slurm, case, tmp_path):
    job = endless(slurm, case, tmp_path / "run")
    job.cancel()
    assert job.end() == ("CANCELLED", 0), job.log
    assert "not requeued: the job was cancelled" in job.log


def test_a_job_without_progress_is_not_requeued(slurm, case, tmp_path):
    hurried = ("--", "sh", "-c", 'exec "$@" --walltime=0.01s', "sh")
    job = slurm.sbatch("--ntasks=1", SCRIPTS / "srun.sbatch", case, *hurried, cwd=tmp_path)
    assert job.end() == ("FAILED", 0), job.log
    assert status_of(tmp_path / "cloud")["stop_reason"] == "walltime"
    assert "not requeued: the run made no progress" in job.log


def test_the_tasks_of_a_sweep_fail_finish_and_requeue_each_on_its_own(slurm, case, tmp_path):
    sweep = (SCRIPTS / "sweep.sbatch", case, "runs", "time.end", "-1", "1/20", "10000", "--max-requeues", 1)
    array = slurm.sbatch("--ntasks=1", *sweep, cwd=tmp_path)
    refused, short, last = map(array.task, (1, 2, 3))
    assert refused.end() == ("FAILED", 0), refused.log
    assert "time.end: -1" in refused.log
    assert short.end() == ("COMPLETED", 0), short.log
    assert rows(tmp_path / "runs/time.end=1_over_20")[-1]["step"] == 5
    for part in (1, 2):
        last.wait_until(lambda part=part: f"part {part}" in last.log)
        last.warn()
    assert last.end() == ("FAILED", 1), last.log
    assert "not requeued: it has used up --max-requeues" in last.log
    assert refused.requeues == short.requeues == 0


def test_a_job_that_is_killed_at_its_limit_goes_on_from_its_last_checkpoint(overdue):
    overdue.wait_until(lambda: overdue.requeues > 0)
    assert "which reached its time limit" in overdue.log
    overdue.cancel()


@pytest.mark.parametrize(("kind", "shape"), [("strong", [128, 128]), ("weak", [256, 128])])
def test_a_scaling_job_leaves_a_record_for_each_number_of_ranks(slurm, tmp_path, kind, shape):
    small = {"POINTS": "128", "STEPS": "2"}
    job = slurm.sbatch("--ntasks=2", SCRIPTS / "scaling.sbatch", kind, cwd=tmp_path, env=small)
    assert job.end() == ("COMPLETED", 0), job.log
    records = [json.loads(path.read_text()) for path in sorted(tmp_path.glob(f"{kind}-scaling-{job.id}/*"))]
    found = [(record["shape"], record["run"]["ranks"], record["run"]["step"]) for record in records]
    assert found == [([128, 128], 1, 2), (shape, 2, 2)]
