"""The command in a process of its own, forked from a server that has done its imports.

Imports are most of what a small store or a command costs: seconds of CPU, hundreds of times over.
Only the interpreter's start is skipped. The process, its children, sockets and signals are real.
"""

import contextlib
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from multiprocessing import connection, util

from rackstore.cli.main import run
from rackstore.local.store import LocalStore

COMMAND = (sys.executable, "-P", "-m", "rackstore")
PRELUDE = "TEST_PRELUDE"
"""The variable that names a script for a forked process to run before its command."""

PROCESSES = multiprocessing.get_context("forkserver")
"""A process has one fork server and one list of what it preloads, so all tests share these."""
PROCESSES.set_forkserver_preload(["tests.support.preload"])
util.get_temp_dir()  # The server's socket goes there. A test may later set, and remove, another.

_FIRST_ENVIRONMENT = dict(os.environ)
_status_lock = threading.Lock()
"""An exit status can be read only once, and starting a process polls all the others."""


def launch(arguments, *, stdout, stderr, env, cwd=None):
    """As `subprocess.Popen` of the command, with no input and with files for its output."""
    arguments = list(map(str, arguments))
    if _customises_python(env):
        streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
        return subprocess.Popen([*COMMAND, *arguments], env=env, cwd=cwd, **streams)
    return Forked(arguments, stdout, stderr, env, cwd or os.getcwd())


def finished(arguments, *, env, cwd=None):
    """As `subprocess.run` of the command, with its output captured as bytes."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        process = launch(arguments, stdout=output, stderr=errors, env=env, cwd=cwd)
        try:
            status = process.wait()
        finally:
            process.kill()
        output.seek(0)
        errors.seek(0)
        return subprocess.CompletedProcess(arguments, status, output.read(), errors.read())


def fork_every_store():
    """From now on a `LocalStore` is forked, unless its environment customises Python."""
    afresh = LocalStore._launch

    def forked(self, arguments, output, env):
        if _customises_python(env):
            return afresh(self, arguments, output, env)
        return Forked(arguments, output, output, env, os.getcwd())

    LocalStore._launch = forked


class Forked:
    """What tests use of `subprocess.Popen`. It is in a session of its own."""

    def __init__(self, arguments, stdout, stderr, env, cwd):
        self.args = arguments
        with _sendable(stdout) as output, _sendable(stderr) as errors, _status_lock:
            given = (arguments, output, errors, dict(env), cwd)
            self._process = PROCESSES.Process(target=_main, args=given, daemon=True)
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _status_lock:
            return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        if not connection.wait([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, signum):
        with _status_lock, contextlib.suppress(ProcessLookupError):
            if self._process.exitcode is None:
                os.kill(self.pid, signum)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _customises_python(env):
    """Such settings are read as the interpreter starts, which a fork is too late for."""
    names = {name for name in (*env, *_FIRST_ENVIRONMENT) if name.startswith("PYTHON")}
    names.discard("PYTHONDONTWRITEBYTECODE")
    return any(env.get(name) != _FIRST_ENVIRONMENT.get(name) for name in names)


def _sendable(file):
    return connection.Connection(os.dup(file.fileno()))


def _main(arguments, output, errors, env, cwd):
    """Leaves the process as an `exec` would, and never returns to the server's clean-up."""
    status = 1
    try:
        os.setsid()
        os.chdir(cwd)
        os.environ.clear()
        os.environ.update(env)
        sys.stdin.close()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(output.fileno(), 1)
        os.dup2(errors.fileno(), 2)
        os.closerange(3, max(map(int, os.listdir("/dev/fd"))) + 1)
        sys.stdin = open(0, closefd=False)  # noqa: SIM115
        # The server is the parent now, and it ends when the tests do.
        parent = f"--parent={os.getppid()}"
        sys.argv = ["rackstore", *(parent if a.startswith("--parent=") else a for a in arguments)]
        if PRELUDE in env:
            runpy.run_path(env[PRELUDE])
        run()
    except SystemExit as ended:
        status = ended.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
