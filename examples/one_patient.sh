#!/bin/sh
# One patient against another centre's norms, with no controls of your own.
#   one_patient.sh BIDS_DIR OUTPUT_DIR LABEL NORMS_FOLDER [the flags that the norms were made with]
set -eu
bids=$1 out=$2 label=$3 norms=$4
shift 4
megabnapp "$bids" "$out" participant --participant-label "$label" --no-reports "$@"
megabnapp "$bids" "$out" group --participant-label "$label" --norms "$norms" "$@"
echo "Open $out/sub-$label.html"
