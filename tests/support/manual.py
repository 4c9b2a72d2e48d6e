"""The shell blocks of the README and the docs, to run as they stand."""

import os
import re
import signal
import subprocess
import tempfile
import textwrap

import pytest

from tests.support.paths import ROOT

BASH = ("bash", "-euo", "pipefail", "-c")


def shell_blocks(page):
    found = re.findall(r"^ *```sh\n(.*?)^ *```", (ROOT / page).read_text(), re.DOTALL | re.M)
    return list(map(textwrap.dedent, found))


def block_with(page, words):
    (block,) = (block for block in shell_blocks(page) if words in block)
    return block


def run_block(block, cwd, env, seconds=600):
    """With a terminal for its input, as when it is typed. Returns all that it printed."""
    ours, theirs = os.openpty()
    with open(ours), open(theirs) as terminal, tempfile.TemporaryFile() as output:
        streams = {"stdin": terminal, "stdout": output, "stderr": output}
        shell = subprocess.Popen([*BASH, block], cwd=cwd, env=env, process_group=0, **streams)
        try:
            shell.wait(seconds)
        finally:
            if shell.poll() is None:
                os.killpg(shell.pid, signal.SIGKILL)
                shell.wait()
        output.seek(0)
        printed = output.read().decode(errors="replace")
    if shell.returncode:
        pytest.fail(f"{block}ended with {shell.returncode}:\n{printed[-4000:]}")
    return printed
