#!/usr/bin/env bash
# Build the image, and run both levels in it as Apptainer would: under an unknown user id, with
# read-only input, no home and no network. Docker is used if its engine answers, and else
# Buildah, as root.
#
#   BASE         the base image (default debian:bookworm-slim), or "debootstrap" to make one here
#   MIRROR       the Debian mirror for debootstrap
#   BUILD_FLAGS  more flags for the build, such as --build-arg PIP_INDEX_URL=...
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
base=${BASE:-debian:bookworm-slim}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if [ "$base" = debootstrap ]; then
    base=localhost/megabnapp-base
    if ! podman image exists "$base"; then
        debootstrap --variant=minbase bookworm "$work/base" ${MIRROR:+"$MIRROR"} >/dev/null
        rm -rf "$work"/base/var/cache/apt/archives/*.deb "$work"/base/var/lib/apt/lists/*_* \
            "$work"/base/usr/share/locale/*
        tar -C "$work/base" -c . | podman import - "$base"
    fi
fi

read -ra flags <<<"${BUILD_FLAGS:-}"
flags+=(--tag megabnapp --build-arg "BASE=$base" --build-arg "REVISION=$(git rev-parse HEAD)"
    --build-arg "VERSION=$("$python" -c 'import megabnapp; print(megabnapp.__version__)')")
mounts=(--user 4242:4242 --env HOME=/nonexistent --env PYTHONPATH=/data/host
    -v "$work/bids:/data:ro" -v "$work/out:/out")

if docker info >/dev/null 2>&1; then
    docker build "${flags[@]}" .
    run() { docker run --rm --network none --read-only --tmpfs /tmp "${mounts[@]}" megabnapp "$@"; }
    other() {
        docker run --rm --network none --read-only --tmpfs /tmp "${mounts[@]}" \
            --entrypoint "$1" megabnapp "${@:2}"
    }
    empty() { docker run --rm "${mounts[@]}" --entrypoint find megabnapp /out -mindepth 1 -delete; }
    trap 'empty; rm -rf "$work"' EXIT
    size=$(docker image inspect --format '{{.Size}}' megabnapp | numfmt --to=si)
else
    buildah build --layers --isolation chroot --ulimit nofile=1024:1024 --ulimit nproc=4096:4096 \
        "${flags[@]}" .
    container=$(buildah from --pull-never --ulimit nofile=1024:1024 --ulimit nproc=4096:4096 megabnapp)
    trap 'buildah rm "$container" >/dev/null; rm -rf "$work"' EXIT
    entrypoint=$(buildah inspect --format '{{index .OCIv1.Config.Entrypoint 0}}' "$container")
    run() { unshare --net buildah run --isolation chroot "${mounts[@]}" "$container" -- "$entrypoint" "$@"; }
    other() { entrypoint=$1 run "${@:2}"; }
    size=$(buildah images --format '{{.Size}}' megabnapp)
fi

"$python" - "$work/bids" <<'PYTHON'
import pathlib, sys
from megabnapp.simulation.people import simulate_cohort
for name, system in (("meg", "ctf275"), ("eeg", "eeg")):
    simulate_cohort(pathlib.Path(sys.argv[1], name), 5, 1, seconds=24, n_heads=1, system=system)
PYTHON
mkdir "$work/out" "$work/bids/host"
echo 'raise SystemExit("a package of the host was imported")' >"$work/bids/host/numpy.py"
chmod a+rx "$work"
chmod -R a+rX "$work/bids"
chmod a+rwx "$work/out"
short=(--epoch-length 20 --n-epochs 1 --nprocs 2)
run /data/meg /out/meg participant --analyses abnormality focus hubs localization "${short[@]}"
run /data/eeg /out/eeg participant "${short[@]}"
for modality in meg eeg; do
    run "/data/$modality" "/out/$modality" group --nprocs 2
    test -s "$work/out/$modality/group.html"
    test -s "$work/out/$modality/group/desc-focus_people.tsv"
done
test -s "$work/out/meg/group/atlas-AAL90_desc-localization_norms.tsv"
other megabnapp-patient /data/eeg/sub-patient01/eeg/sub-patient01_task-rest_eeg.vhdr --output /out/patient
test -s "$work/out/patient/derivatives/sub-01.html"
other megabnapp-export /out/meg --participant-label patient01 --to /out/theatre
test -s "$work/out/theatre/targets.mrk.json"
echo "Both levels ran in the image, for MEG and EEG, and so did the other two commands. Its size is $size."
