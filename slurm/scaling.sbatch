#!/bin/bash
#SBATCH --job-name=parlep-scaling
#SBATCH --time=01:00:00
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --no-requeue
#SBATCH --output=scaling-%j.log
#
# Times the steps on 1, 2, 4 ... ranks, up to the whole allocation.
#
#   sbatch --nodes=4 --ntasks=256 slurm/scaling.sbatch strong     one grid of 4096² points
#   sbatch --nodes=4 --ntasks=256 slurm/scaling.sbatch weak       1024² points for each rank
#
# `parlep` must be on PATH, or in .venv where you submit. POINTS (a multiple of 128), ORDER and STEPS in the environment
# change the problem. Each run leaves KIND-scaling-JOB/ranks-N.json; to fit the cost model to them:
#
#   scripts/benchmark model --measurements strong-scaling-JOB
set -euo pipefail
kind=${1:-strong} order=${ORDER:-4} steps=${STEPS:-4}
results=$kind-scaling-${SLURM_JOB_ID:?submit this script with sbatch}
most=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * SLURM_CPUS_ON_NODE))}
per_node=$(((most + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
PATH=$PATH:$PWD/.venv/bin
case $kind in
  strong) points=${POINTS:-4096} && most=$((most < points ? most : points)) ;; # a rank needs a row
  weak) points=${POINTS:-1024} ;;
  *) echo "parlep: error: the kind of scaling is strong or weak, not '$kind'" >&2 && exit 2 ;;
esac

# measure RANKS NX NY: steps `superfluid` at its usual spacing of 1/4, on as few nodes as hold the ranks.
measure() {
  local ranks=$1 nx=$2 ny=$3 nodes=$((($1 + per_node - 1) / per_node))
  parlep batch superfluid -o "$results/run" --max-requeues 0 \
    --set "grid.x.min=-$nx/8" --set "grid.x.max=$nx/8" --set "grid.x.points=$nx" \
    --set "grid.y.min=-$ny/8" --set "grid.y.max=$ny/8" --set "grid.y.points=$ny" \
    --set "time.order=$order" --set time.step=0.03125 --set "time.end=$steps/32" \
    -- --nodes="$nodes" --ntasks="$ranks"
  printf '{"shape": [%d, %d], "order": %d, "nodes": %d, "run": %s}\n' "$nx" "$ny" "$order" "$nodes" \
    "$(<"$results/run/status.json")" >"$results/ranks-$ranks.json"
  rm -r "$results/run"
}

strong() { measure "$1" "$points" "$points"; }

# weak RANKS: measures on the squarest grid that is made of one block for each rank.
weak() {
  local across=1 n
  for ((n = 2; n * n <= $1; n++)); do
    (($1 % n)) || across=$n
  done
  measure "$1" $((points * $1 / across)) $((points * across))
}

mkdir -p "$results"
for ((ranks = 1; ranks < most; ranks *= 2)); do
  "$kind" "$ranks"
done
"$kind" "$most"
