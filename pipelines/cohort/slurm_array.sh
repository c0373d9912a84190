#!/usr/bin/env bash
#SBATCH --job-name=fmri-varme
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#SBATCH --output=fmri-varme-%A_%a.log
#
# One subject per array task, all into one output folder. SUBJECTS has an ID on each line:
#
#   sbatch --array=1-$(wc -l < SUBJECTS) slurm_array.sh SUBJECTS INPUT OUT [options of run]
#
# Submit it again after a failure: subjects that are finished take seconds.
set -euo pipefail
subjects=$1 input=$2 output=$3
shift 3

subject=$(sed -n "${SLURM_ARRAY_TASK_ID:?submit this with sbatch --array}p" "$subjects" | tr -d '[:space:]')
if [[ -z $subject ]]; then
    echo "$subjects has no ID on line $SLURM_ARRAY_TASK_ID." >&2
    exit 2
fi

export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1
exec fmri-varme run "$input" "$output" participant --participant-label "$subject" \
    --n-jobs "${SLURM_CPUS_PER_TASK:-1}" "$@"
