#!/bin/bash
# A Dask cluster within one allocation: sbatch slurm_dask.sh BIDS OUT
# Every node needs megabnapp[cluster], and both folders at the same paths.
#SBATCH --ntasks=16 --cpus-per-task=1 --mem-per-cpu=3G --time=01:00:00
set -euo pipefail
address=tcp://$(hostname):8786
dask scheduler --no-dashboard &
srun --overlap dask worker "$address" --nthreads 1 --no-dashboard &
trap 'kill $(jobs -p)' EXIT
megabnapp "$1" "$2" participant --scheduler "$address"
megabnapp "$1" "$2" group
