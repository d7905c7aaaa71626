"""Runs under Slurm: the batch script, and the job that watches over a run and requeues itself. None starts MPI."""
