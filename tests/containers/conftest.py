import os
import shutil
import sys

import pytest

from tests.containers.stack import compose_command, run, unique_name, works
from tests.support.paths import ROOT


@pytest.fixture(scope="session")
def image():
    """Built from this tree. What the offline build keeps for the next one stays."""
    if not works("docker", "info"):
        pytest.skip("no Docker engine answers")
    compose_command()
    tag = unique_name()
    debootstrap = shutil.which("debootstrap", path=os.environ["PATH"] + ":/usr/sbin")
    if os.environ.get("BASE_IMAGE") or (debootstrap and os.geteuid() == 0):
        env = {**os.environ, "PYTHON": sys.executable}
        run(ROOT / "deploy/build-offline.sh", tag, env=env, seconds=1500)
    elif works("docker", "pull", "python:3.13-slim"):
        run("docker", "build", "--tag", tag, "--file", ROOT / "deploy/Dockerfile", ROOT)
    else:
        pytest.skip("no base image can be pulled, and making one needs root and debootstrap")
    yield tag
    run("docker", "rmi", tag)
