#!/bin/bash
#SBATCH --job-name=parlep-sweep
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=parlep-%A_%a.log
#SBATCH --array=1-3
#
# A sweep: task N of the array runs CASE with KEY set to the Nth value, in the folder DIR/KEY=VALUE. Each task requeues
# itself until its run ends. Words from the first that starts with -- go to `parlep batch`.
#
#   sbatch --array=1-4 slurm/sweep.sbatch CASE DIR KEY VALUE... [OPTION]...
#   sbatch --array=1-4 slurm/sweep.sbatch case.toml runs parameters.g 50 100 200 400 --launcher mpirun
trap '' USR1 # an early warning must not end the job

# Load your site's modules here, unless they are loaded where you submit.
PATH=$PATH:$PWD/.venv/bin

(($#)) || set -- trap sweep parameters.g 50 100 150
case=$1 folder=$2 key=$3 task=${SLURM_ARRAY_TASK_ID:-0} values=()
for word in "${@:4}"; do
  [[ $word != --* ]] || break
  values+=("$word")
done
count=${#values[@]}
if ((task < 1 || task > count)); then
  echo "parlep: error: task $task has no value; give CASE DIR KEY and N values, with --array=1-N" >&2
  exit 2
fi
if ((SLURM_ARRAY_TASK_COUNT < count)); then
  echo "parlep: warning: this array runs $SLURM_ARRAY_TASK_COUNT of $count values; --array=1-$count runs all" >&2
fi
setting=$key=${values[task - 1]}

# A folder's name cannot hold the slash of a value such as pi/2.
exec parlep batch "$case" --output="$folder/${setting//\//_over_}" --set="$setting" "${@:4+count}"
