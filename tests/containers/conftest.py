import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.containers.stack import compose_command, run, unique_name, works
from tests.support.manual import BASH, block_with
from tests.support.paths import ROOT


@pytest.fixture(scope="session")
def images():
    """The store's and deploy/ha's, built side by side from this tree.

    What the offline builds keep for the next ones stays.
    """
    if not works("docker", "info"):
        pytest.skip("no Docker engine answers")
    compose_command()
    store, ha = tags = unique_name(), unique_name()
    debootstrap = shutil.which("debootstrap", path=os.environ["PATH"] + ":/usr/sbin")
    env = {**os.environ, "PYTHON": sys.executable}
    if "BASE_IMAGE" in env or (debootstrap and os.geteuid() == 0):
        base = (
            env.get("BASE_IMAGE") or run(ROOT / "deploy/make-base-image.sh", seconds=1500).strip()
        )
        env = {"BASE_IMAGE": base, "HA_BASE_IMAGE": base, **env, "RACKSTORE_IMAGE": store}
        builds = [
            (*BASH, block_with("docs/deploy.md", "build-offline.sh")),
            ("deploy/ha/build-offline.sh", ha),
        ]
    elif works("docker", "pull", "python:3.13-slim"):
        builds = [
            ("docker", "build", "--tag", store, "--file", "deploy/Dockerfile", "."),
            ("docker", "build", "--tag", ha, "deploy/ha"),
        ]
    else:
        pytest.skip("no base image can be pulled, and making one needs root and debootstrap")
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda build: run(*build, cwd=ROOT, env=env, seconds=1500), builds))
    yield tags
    run("docker", "rmi", *tags)


@pytest.fixture(scope="session")
def image(images):
    return images[0]


@pytest.fixture(scope="session")
def ha_image(images):
    return images[1]
