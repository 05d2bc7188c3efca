#!/usr/bin/env bash
# Put an arm64 Python with this project's dependencies into the folder $1, to run under qemu-user
# as $1/python. Needs Debian or Ubuntu sources that carry arm64, qemu-aarch64, and uv as $UV.
# It needs no root, and changes nothing outside the folder.
set -euo pipefail
command -v qemu-aarch64 >/dev/null || { echo "install qemu-user first" >&2; exit 1; }
mkdir -p "$1"/{apt/lists/partial,apt/archives/partial,root}
home=$(realpath "$1")
touch "$home/apt/status"

apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
    -o APT::Sandbox::User="$(id -un)" -o Dir::State="$home/apt" -o Dir::Cache="$home/apt"
    -o Dir::State::status="$home/apt/status")
"${apt[@]}" update
"${apt[@]}" install --yes --download-only --no-install-recommends python3 libstdc++6
for package in "$home"/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$home/root"
done
[ -e "$home/root/lib" ] || ln -s usr/lib "$home/root/lib"

# A Neoverse N1 has NEON and no SVE, as Apple's processors do.
cat >"$home/python" <<END
#!/bin/sh
export PYTHONPATH="$home/packages:$PWD" NUMBA_CACHE_DIR="$home/kernels"
export NUMBA_CPU_NAME=neoverse-n1 NUMBA_CPU_FEATURES=+neon OPENBLAS_CORETYPE=ARMV8
exec qemu-aarch64 -cpu neoverse-n1 -L "$home/root" "$home/root/usr/bin/python3" "\$@"
END
chmod +x "$home/python"

version=$("$home/python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
"${UV:-uv}" pip install --quiet --target "$home/packages" --only-binary :all: \
    --python-version "$version" --python-platform aarch64-manylinux_2_28 \
    --requirements pyproject.toml pytest hypothesis
