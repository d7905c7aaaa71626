"""A write that fails on one rank ends the job. scripts/check-mpis runs this under other MPIs."""

import sys

import pytest
from launch import finish, newest_checkpoint, parlep, sets, started, status_of

# The system refuses one rank's writes to the second checkpoint, after the file's room has been reserved.
PROGRAM = """
import resource, runpy, sys
from parlep.storage import filling

failing, how = int(sys.argv.pop(1)), sys.argv.pop(1)
write = getattr(filling, how)
if how == "_write_alone":
    filling.reserve = lambda path: False

def limited(file, *arguments):
    from mpi4py import MPI
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    if MPI.COMM_WORLD.rank == failing and "000000004" in file.filename:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20000, before[1]))
    try:
        write(file, *arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)

setattr(filling, how, limited)
runpy.run_module("parlep")
"""


# Open MPI has rank 0 make the whole of a small collective write, so only that rank is sure to meet the limit.
@pytest.mark.parametrize(("failing", "how"), [(0, "_write_collectively"), (1, "_write_alone")])
def test_a_write_that_fails_on_one_rank_ends_all_and_the_run_resumes(tmp_path, case, failing, how):
    run = ("run", case, "-o", tmp_path, *sets("output.checkpoints=0.02", "time.end=0.06"))
    with started(["mpirun", "-n", "2", sys.executable, "-c", PROGRAM, str(failing), how, *map(str, run)]) as job:
        said = finish(job, 4).stderr
    assert said.count("000000004.h5: MPI-IO could not write") == said.count("parlep: error:") == 1, said
    assert newest_checkpoint(tmp_path) == 2
    parlep("resume", tmp_path)
    assert (status_of(tmp_path)["first_step"], status_of(tmp_path)["step"]) == (2, 6)
    assert not list(tmp_path.rglob("*.partial"))
