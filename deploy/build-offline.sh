#!/usr/bin/env bash
# build-offline.sh [TAG]: build the image where no image can be pulled and builds have no network.
#
# The base image is BASE_IMAGE, which must have gcc, or else the one from make-base-image.sh.
# Wheels are fetched by this machine's pip. They, the base image and the layer of dependencies
# are kept under names made from their content, so only the first build is slow.
set -euo pipefail
cd "$(dirname "$0")/.."
tag=${1:-${RACKSTORE_IMAGE:-rackstore:local}}
python=${PYTHON:-python3}
base=${BASE_IMAGE:-$(deploy/make-base-image.sh)}

requirements=$("$python" -c "
import tomllib
file = tomllib.load(open('pyproject.toml', 'rb'))
print(*file['project']['dependencies'], *file['build-system']['requires'], sep='\n')")
digest() { sha256sum | cut -c1-12; }
base_id=$(docker image inspect --format '{{.Id}}' "$base")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/rackstore
wheels=$cache/wheels-$(echo "$base_id $requirements" | digest)

work=$(mktemp -d)
stage=rackstore-build:$(echo "$work" | digest)
trap 'rm -rf "$work" "$wheels.$$"; docker rmi "$stage" >/dev/null 2>&1 || true' EXIT

if [[ ! -d $wheels ]]; then
    # The wheels are for the image's Python and C library, which may not be this machine's.
    target=$(docker run --rm --network none "$base" python3 -c "
import platform
print('--python-version', platform.python_version(), '--platform manylinux2014_' + platform.machine())
for minor in range(17, int(platform.libc_ver()[1].split('.')[1]) + 1):
    print(f'--platform manylinux_2_{minor}_{platform.machine()}')")
    echo "$requirements" >"$work/requirements.txt"
    # shellcheck disable=SC2086
    "$python" -m pip download --quiet --disable-pip-version-check --only-binary :all: $target \
        --requirement "$work/requirements.txt" --dest "$wheels.$$"
    mv -T "$wheels.$$" "$wheels" || [[ -d $wheels ]]
fi

# The context is a copy: the tree gains no wheels, and edits during the build do not reach it.
mkdir "$work/context"
sed -n 's/^!//p' .dockerignore | tar -c --exclude __pycache__ --files-from - | tar -x -C "$work/context"
cp .dockerignore "$work/context"
cp -p "$wheels"/*.whl "$work/context/deploy/wheels"

build() {
    docker build --network none --force-rm --build-arg "BASE_IMAGE=$base" \
        --file "$work/context/deploy/Dockerfile" "$@" "$work/context"
}
# The tags decide what outlives the image: the dependencies do, and the build stage does not.
build --target dependencies --tag "rackstore-dependencies:$(echo "${wheels##*/}" | cat - deploy/Dockerfile | digest)"
build --target build --tag "$stage"
build --tag "$tag"
