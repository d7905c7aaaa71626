"""A write that fails on some ranks ends the job. scripts/check-mpis runs this under other MPIs."""

import sys

import pytest
from launch import finish, newest_checkpoint, parlep, sets, started, status_of

# The system refuses some ranks' writes to the second checkpoint, after the file's room has been reserved.
PROGRAM = """
import resource, runpy, sys
from parlep.storage import filling

failing, limit, how = (sys.argv.pop(1) for _ in range(3))
write = getattr(filling, how)
if how == "_write_alone":
    filling.reserve = lambda path: False

def limited(file, *arguments):
    from mpi4py import MPI
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    if str(MPI.COMM_WORLD.rank) in failing and "000000004" in file.filename:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit), before[1]))
    try:
        write(file, *arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)

setattr(filling, how, limited)
runpy.run_module("parlep")
"""


@pytest.mark.parametrize(
    "fault",
    [
        ("0", "100", "_write_collectively"),  # MPI-IO leaves rank 1 waiting
        ("0 1", "20000", "_write_collectively"),  # Open MPI 4.1 reports success for a write that is cut short
        ("1", "100", "_write_alone"),
    ],
    ids=" ".join,
)
def test_a_write_that_fails_on_some_ranks_ends_all_and_the_run_resumes(tmp_path, case, fault):
    run = ("run", case, "-o", tmp_path, *sets("output.checkpoints=0.02", "time.end=0.06"))
    with started(["mpirun", "-n", "2", sys.executable, "-c", PROGRAM, *fault, *map(str, run)]) as job:
        said = finish(job, 4).stderr
    assert said.count("000000004.h5: MPI-IO") == said.count("parlep: error:") == 1, said
    assert newest_checkpoint(tmp_path) == 2
    parlep("resume", tmp_path)
    assert (status_of(tmp_path)["first_step"], status_of(tmp_path)["step"]) == (2, 6)
    assert not list(tmp_path.rglob("*.partial"))
