#!/bin/bash
# One job per person, all into one folder, and then the group level:
#   job=$(sbatch --parsable --array=1-100 slurm_array.sh BIDS OUT)
#   sbatch --dependency=afterany:$job --mem=8G --wrap "apptainer run megabnapp.sif BIDS OUT group"
#SBATCH --cpus-per-task=2 --mem=4G --time=00:20:00
set -euo pipefail
people=("$1"/sub-*/)
person=$(basename "${people[SLURM_ARRAY_TASK_ID - 1]}")
apptainer run --bind "$1:/data:ro,$2:/out" megabnapp.sif /data /out participant --participant-label "$person"
