"""The fork server ignores a module that it cannot preload, and every test is then slow."""

import os

from tests.support.forked import finished
from tests.support.stores import customised


def test_a_forked_command_starts_with_the_project_imported(tmp_path):
    prelude = "import sys; print('tests.support.preload' in sys.modules)"
    done = finished(["--version"], env=os.environ | customised(tmp_path, prelude))
    assert done.stdout.split()[:2] == [b"True", b"rackstore"]
