#!/usr/bin/env bash
# A study of four sites on this machine, from bundled data.
#
#     launch/four_sites.sh [FOLDER] [key=value ...]
#
# The sites listen on 127.0.0.1, from FIRST_PORT up. With PREPARE_FOR=compose, it only writes each
# site's folder, with the addresses that launch/compose-sites.yaml uses.
set -euo pipefail

folder=runs/four-sites
if [[ $# -gt 0 && $1 != *=* ]]; then folder=$1 && shift; fi
sites=(north east south west)
mkdir -p "$folder" && cd "$folder"

if [[ ! -e west/study.yaml ]]; then
    port=${FIRST_PORT:-7401}
    for site in "${sites[@]}"; do
        address=(--address "127.0.0.1:$((port++))")
        if [[ ${PREPARE_FOR:-} == compose ]]; then address=(--address "$site:7400"); fi
        if [[ $site == west ]]; then address=(); fi # it only dials out
        mkdir -p "$site"
        [[ -e $site/$site.key ]] || (cd "$site" && dsagd site init "$site" ${address[@]+"${address[@]}"})
    done
    "${PYTHON:-python3}" - "${sites[@]}" <<'PYTHON'
import sys

import numpy as np
from sklearn.datasets import load_breast_cancer

data = load_breast_cancer()
table, header = np.column_stack([data.data, data.target]), ",".join([*data.feature_names, "benign"])
for site, rows in zip(sys.argv[1:], np.array_split(table, 4)):
    np.savetxt(f"{site}/rows.csv", rows, "%g", ",", header=header, comments="")
PYTHON
    for site in "${sites[@]}"; do
        for other in "${sites[@]}"; do
            [[ $other == "$site" ]] || cp "$other/$other.site" "$site/"
        done
        cat >"$site/study.yaml" <<'STUDY'
sites:
  members: [north.site, east.site, south.site, west.site]
  links: [[north, east], [east, south], [south, west], [west, north]]
  patience: 120
data: {label: benign}
STUDY
    done
fi
if [[ ${PREPARE_FOR:-} == compose ]]; then exit; fi

pids=()
trap 'kill "${pids[@]}" 2>/dev/null' INT TERM
for site in "${sites[@]}"; do
    (cd "$site" && exec dsagd site fit study.yaml rows.csv --key "$site.key" output=run "$@") \
        > >(while IFS= read -r line; do printf '%-6s| %s\n' "$site" "$line"; done) 2>&1 &
    pids+=($!)
done
status=0
for pid in "${pids[@]}"; do wait "$pid" || status=$?; done
echo "each site's results are in $folder/SITE/run"
exit "$status"
