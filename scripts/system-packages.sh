#!/usr/bin/env bash
# Install the Debian packages that Gmsh, off-screen rendering and the form compiler need, and any
# given as arguments. Without the right to install, name the command that does it.
set -euo pipefail

packages=(
    gcc libc6-dev libgomp1
    libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libfontconfig1
    libegl1 libgl1-mesa-dri libosmesa6
    "$@"
)

if ! command -v dpkg-query >/dev/null; then
    echo "Not a Debian system. If a step fails, install the equivalents of: ${packages[*]}" >&2
    exit 0
fi

missing=()
for package in "${packages[@]}"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
[ "$(id -u)" -eq 0 ] || as_root=(sudo -n)
echo "Installing system packages: ${missing[*]}"
if ! { "${as_root[@]}" apt-get update -qq &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"; } >/dev/null; then
    echo "System packages are missing. Run this, then try again:" >&2
    echo "    sudo apt-get update && sudo apt-get install ${missing[*]}" >&2
    exit 1
fi
