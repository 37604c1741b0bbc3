#!/usr/bin/env bash
# Run the same command on every host:
#
#     HOSTS=2 FIRST_HOST=10.0.0.1 launch/many_hosts.sh configs/a9a.yaml [key=value ...]
#
# With HOST_RANK (0 on FIRST_HOST, then 1, 2, ...) each host keeps its ranks across restarts, which
# private data and per-host disks need. Without it, c10d rendezvous numbers the hosts.
set -euo pipefail

: "${HOSTS:?set HOSTS to the number of hosts}"
: "${FIRST_HOST:?set FIRST_HOST to the address that the other hosts reach the first one at}"
port="${PORT:-29500}"

if [[ -n "${HOST_RANK:-}" ]]; then
    meeting=(--node-rank "$HOST_RANK" --master-addr "$FIRST_HOST" --master-port "$port")
else
    meeting=(--rdzv-backend c10d --rdzv-endpoint "$FIRST_HOST:$port" --rdzv-id "${JOB:-dsagd}")
    # torchrun goes by host names, which need not resolve; go by this host's addresses instead.
    own=$(ip -o route get "$(getent ahosts "$FIRST_HOST" | awk 'NR == 1 {print $1}')" 2>/dev/null) || own=""
    if [[ "$own" =~ \ src\ ([^ ]+) ]]; then
        meeting+=(--local-addr "${BASH_REMATCH[1]}")
    fi
    if [[ "$own" == local\ * ]]; then
        meeting+=(--rdzv-conf is_host=1)
    fi
fi

# torchrun, except that it restarts only crashes, and passes the workers' exit status on.
exec "${PYTHON:-python3}" -m dsagd.links.supervisor --nnodes "$HOSTS" "${meeting[@]}" \
    --nproc-per-node "${PROCESSES:-1}" --max-restarts "${RESTARTS:-10}" \
    -m dsagd "${DSAGD_COMMAND:-train}" "$@"
