#!/usr/bin/env bash
# Make a base image where none can be pulled, and print its name: minimal Debian with Python
# and a C compiler, from the mirror and release in this machine's apt configuration.
# It needs root and debootstrap. Set MIRROR and SUITE to choose others.
set -euo pipefail
PATH="$PATH:/usr/sbin:/sbin"
packages=python3-venv,libpython3-dev,gcc,libc6-dev

die() { echo "make-base-image: $*" >&2; exit 1; }

from_apt() {
    apt-get indextargets --format "\$($1)" 'Identifier: Packages' 'Label: Debian' \
        "Codename: $suite" 2>/dev/null | sed -n 1p || true
}

suite=${SUITE:-$(. /etc/os-release && echo "${VERSION_CODENAME:-}")}
image=rackstore-base:$(echo "$suite" | cat - "$0" | sha256sum | cut -c1-12)
if docker image inspect "$image" >/dev/null 2>&1; then
    echo "$image"
    exit
fi

((EUID == 0)) || die "debootstrap must run as root"
command -v debootstrap >/dev/null || die "debootstrap is not installed"
mirror=${MIRROR:-$(from_apt REPO_URI)}
[[ $mirror ]] || die "apt knows no mirror of Debian $suite; run apt-get update, or set MIRROR and SUITE"
eval "$(apt-config shell http_proxy Acquire::http::Proxy https_proxy Acquire::https::Proxy)"
export http_proxy https_proxy

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
root=$work/root
mkdir -p "$root/etc/dpkg/dpkg.cfg.d"
cat >"$root/etc/dpkg/dpkg.cfg.d/minimal" <<END
force-unsafe-io
path-exclude=/usr/share/doc/*
path-exclude=/usr/share/locale/*
path-exclude=/usr/share/man/*
END
debootstrap --variant=minbase --include="$packages" "$suite" "$root" "$mirror" >"$work/log" 2>&1 ||
    die "debootstrap failed: $(tail -n 5 "$work/log")"

# The mirror's address may hold credentials, so it stays out of the image.
rm -rf "$root"/var/{cache/apt,lib/apt/lists,log}/* "$root"/etc/{apt/sources.list,resolv.conf} \
    "$root"/usr/share/{doc,info,locale,man}/* "$root"/usr/lib/*/libpython3*.a \
    "$root"/usr/lib/python3*/config-*/*.a
tar -C "$root" --exclude='./dev/*' --exclude='./proc/*' --exclude='./sys/*' -c . |
    docker import --change 'ENV PATH=/usr/local/bin:/usr/bin:/usr/sbin' - "$image" >/dev/null
echo "$image"
