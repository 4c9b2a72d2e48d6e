#!/usr/bin/env bash
# build-offline.sh [TAG]: build this folder's image where no image can be pulled and builds have
# no network.
#
# The base image is HA_BASE_IMAGE, which must be of this machine's release of Debian, or else the
# one from make-base-image.sh. This machine's apt fetches the packages. The layer that has them
# is kept under a name made from its content, so only the first build is slow.
set -euo pipefail
cd "$(dirname "$0")"
tag=${1:-${RACKSTORE_HA_IMAGE:-rackstore-ha:local}}
base=${HA_BASE_IMAGE:-$(../make-base-image.sh)}

digest=$(docker image inspect --format '{{.Id}}' "$base" | cat - Dockerfile packages.txt | sha256sum)
debs=${XDG_CACHE_HOME:-$HOME/.cache}/rackstore/debs-${digest:0:12}
work=$(mktemp -d)
trap 'rm -rf "$work" "$debs.$$"' EXIT

if [[ ! -d $debs ]]; then
    # By the image's list of what is installed, and not by this machine's.
    docker run --rm --network none "$base" cat /var/lib/dpkg/status >"$work/status"
    mkdir -p "$debs.$$/partial"
    xargs <packages.txt apt-get install -qq --download-only --no-install-recommends \
        -o "Dir::State::status=$work/status" -o "Dir::Cache::archives=$debs.$$" \
        -o Dir::Cache::pkgcache= -o Debug::NoLocking=true -o "APT::Sandbox::User=$(id -un)"
    mv -T "$debs.$$" "$debs" || [[ -d $debs ]]
fi

cp -r . "$work/context"
cp -p "$debs"/*.deb "$work/context/debs"

build() { docker build --network none --force-rm --build-arg "HA_BASE_IMAGE=$base" "$@" "$work/context"; }
build --tag "$tag"
build --target packages --tag "rackstore-ha-packages:${digest:0:12}"
