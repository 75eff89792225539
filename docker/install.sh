#!/usr/bin/env bash
# Add pdefrf and off-screen PyVista to an environment that already has DOLFINx and Gmsh.
set -euo pipefail
cd "$(dirname "$0")/.."

bash scripts/system-packages.sh
# Not the fenics extra: its own PETSc would clash with the one that is there.
python3 -m pip install --no-cache-dir --quiet ".[plots,control]"
python3 -m pdefrf --version
