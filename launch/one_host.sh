#!/usr/bin/env bash
# Train on this host.    PROCESSES=4 launch/one_host.sh configs/a9a.yaml [key=value ...]
set -euo pipefail

# torchrun, except that it restarts only crashes, and passes the workers' exit status on.
exec "${PYTHON:-python3}" -m dsagd.links.supervisor --standalone --local-addr 127.0.0.1 \
    --nproc-per-node "${PROCESSES:-4}" --max-restarts "${RESTARTS:-3}" \
    -m dsagd "${DSAGD_COMMAND:-train}" "$@"
