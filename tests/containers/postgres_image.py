"""An image of this machine's PostgreSQL, since the official one cannot always be pulled."""

import re
import shutil
from pathlib import Path

import pytest

from tests.containers.stack import run

HERE = Path(__file__).parent / "postgres"
PROGRAMS = ("postgres", "initdb", "pg_isready")


def build_postgres_image(tag, base, context):
    homes = sorted(path.parents[1] for path in Path("/usr/lib/postgresql").glob("*/bin/postgres"))
    if not homes:
        pytest.skip("Debian's PostgreSQL is not installed")
    home, files = homes[-1], context / "files"
    programs = [home / "bin" / name for name in PROGRAMS]
    libraries = set(re.findall(r"=> (/\S+)", run("ldd", *programs)))
    for folder in ("opt/postgres", "usr/local/bin", "var/lib/postgresql/data"):
        (files / folder).mkdir(parents=True)
    for library in libraries:
        if not re.search(r"/lib[cm]\.so", library):
            shutil.copy(library, files / "opt/postgres")
    for folder in (home, Path("/usr/share/postgresql", home.name)):
        unused = shutil.ignore_patterns("bitcode", "llvmjit*", "man")
        shutil.copytree(folder, files / folder.relative_to("/"), ignore=unused)
    for program in programs:
        wrapper = files / "usr/local/bin" / program.name
        wrapper.write_text(f'#!/bin/sh\nLD_LIBRARY_PATH=/opt/postgres exec {program} "$@"\n')
        wrapper.chmod(0o755)
    shutil.copy(HERE / "start.sh", files)
    shutil.copy(HERE / "Dockerfile", context)
    run("docker", "build", "--network=none", f"--build-arg=IMAGE={base}", "--tag", tag, context)
