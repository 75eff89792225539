#!/usr/bin/env bash
# Run demos, by default Stenbro's four problems, into ./results. Set RANKS to use several MPI ranks.
set -euo pipefail
folder=$(cd "$(dirname "$0")/../demos" && pwd)
export UCX_TLS=${UCX_TLS:-self,sm,tcp}

if ! { mkdir -p results && [ -w results ]; } 2>/dev/null; then
    echo "Cannot write to results. Make that folder on the host first, as the user who runs this." >&2
    exit 2
fi

launcher=()
[ "${RANKS:-1}" -eq 1 ] || launcher=(mpiexec -n "$RANKS")
[ $# -gt 0 ] || set -- linear_lag cubic_lag mass_spring_damper optical_drive
for demo in "$@"; do
    echo "== $demo"
    "${launcher[@]}" python3 "$folder/$demo.py"
done
