#!/usr/bin/env bash
#SBATCH --job-name=boundtv-sweep
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --output=boundtv-%A_%a.log
#
# A sweep as a SLURM job array: one task per run, then one job that gathers sweep.csv.
# On the login node, with boundtv on the PATH, give it the arguments of `boundtv sweep`:
#
#     bash configs/sweep.slurm config.yaml --over inversion.alpha=0.1,1,10 -o alphas
#
# Two minutes before its time limit a task saves what it has. Submit again to carry on.
set -euo pipefail

case "${1:-}" in
  --as-task)
    # With exec, the scheduler's signal reaches boundtv and not just this shell.
    exec boundtv sweep --threads "${SLURM_CPUS_PER_TASK:-1}" --task "$SLURM_ARRAY_TASK_ID" "${@:2}"
    ;;
  --as-gather)
    exec boundtv sweep --gather "${@:2}"
    ;;
  *)
    count=$(boundtv sweep --count "$@")
    array=$(sbatch --parsable --array="0-$((count - 1))" "$0" --as-task "$@")
    sbatch --dependency="afterany:${array%%;*}" --output=boundtv-%j.log "$0" --as-gather "$@"
    ;;
esac
