#!/bin/bash
#SBATCH --job-name=parlep
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=parlep-%j.log
#
# Runs a case under mpirun, and requeues itself until the run ends. The arguments are those of `parlep batch`:
#
#   sbatch --ntasks=64 --time=12:00:00 slurm/mpirun.sbatch case.toml -o runs/first --set time.end=500
trap '' USR1 # an early warning must not end the job

# Load your site's modules here, unless they are loaded where you submit.
PATH=$PATH:$PWD/.venv/bin

exec parlep batch --launcher mpirun "${@:-trap}"
