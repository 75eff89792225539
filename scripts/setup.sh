#!/usr/bin/env bash
# Create .venv with Python 3.12 or newer, and install pdefrf with the finite-element stack.
# Set PYTHON to choose the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."

is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.12 python3.13 python3.14 /usr/bin/python3 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python3; do
        if is_recent "$candidate"; then
            "$candidate" -c 'import os, sys; print(os.path.realpath(sys.executable))'
            return
        fi
    done
    return 1
}

# Debian 12 packages no Python newer than 3.11; uv downloads a standalone one.
download_python() {
    local uv
    if ! uv=$(command -v uv); then
        bash scripts/system-packages.sh python3-venv ca-certificates >&2 || return 1
        /usr/bin/python3 -m venv .venv/uv >&2 && .venv/uv/bin/pip install -q uv >&2 || return 1
        uv=.venv/uv/bin/uv
    fi
    "$uv" python install 3.12 >&2 && "$uv" python find 3.12
}

if [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "The DOLFINx wheel exists for Linux x86-64 only. See docs/installation.md for Docker and conda." >&2
    exit 1
fi

[ -x /usr/bin/python3 ] || find_python >/dev/null || bash scripts/system-packages.sh python3
if ! python=$(find_python || download_python); then
    echo "pdefrf needs Python 3.12 or newer, and none could be installed. Get one with" >&2
    echo "    uv python install 3.12      or      pyenv install 3.12" >&2
    echo "and run again, with PYTHON=/path/to/python3.12 if it is not on the PATH." >&2
    exit 1
fi

# Debian splits venv and the headers, which the form compiler needs, from its own Python.
python_packages=()
case $python in /usr/bin/*) python_packages=("${python##*/}-venv" "${python##*/}-dev") ;; esac
bash scripts/system-packages.sh "${python_packages[@]}"

{ is_recent .venv/bin/python && [ -x .venv/bin/pip ]; } || "$python" -m venv --clear .venv
echo "Installing pdefrf, DOLFINx, Gmsh and PyVista into .venv (a minute or two)"
.venv/bin/pip install -q -e ".[fenics,control,dev,docs]"
