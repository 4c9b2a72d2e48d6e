"""A real PostgreSQL server on loopback, in a temporary folder.

    with Postgres() as server:      # one of the test's own, to stop or restart
        url = server.database()
    url = shared_server().database()

With RACKSTORE_TEST_DATABASE=postgres, `tests/conftest.py` gives every new `LocalStore` a fresh
database, unless the test passes `database_url` itself ("" for SQLite).
"""

import atexit
import functools
import itertools
import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg
import pytest

from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from tests.support.processes import reserved_port

HOST, USER = "127.0.0.1", "rackstore"
WAIT_SECONDS = 120


def programs():
    debian = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(debian, key=lambda path: float(path.parts[-3]), default=None)
    if not (initdb := newest or shutil.which("initdb")):
        pytest.skip("PostgreSQL's server is not installed")
    return Path(initdb).resolve().parent


def _account():
    """Arguments for `subprocess`: PostgreSQL refuses to run as root."""
    if os.geteuid():
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


class Postgres:
    def __init__(self):
        self._programs, self._account = programs(), _account()
        self._password = secrets.token_hex(12)
        self._numbers = itertools.count()
        self._process = None
        self.dir = Path(tempfile.mkdtemp(prefix="rackstore-postgres-"))
        self._port = reserved_port()
        self.port = self._port.getsockname()[1]

    def __enter__(self):
        try:
            self._create()
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    def url(self, name):
        return f"postgresql://{USER}:{self._password}@{HOST}:{self.port}/{name}"

    def database(self):
        """The URL of a new, empty database."""
        name = f"store{next(self._numbers)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def start(self):
        """Returns once it takes connections."""
        settings = {
            "listen_addresses": HOST,
            "port": self.port,
            "unix_socket_directories": "",
            "shared_buffers": "16MB",
            "max_connections": 200,
            "max_wal_size": "128MB",
            "min_wal_size": "32MB",
        }
        options = [f"--{name}={value}" for name, value in settings.items()]
        with (self.dir / "log").open("ab") as log:
            command = [self._programs / "postgres", "-D", "data", *options]
            self._process = subprocess.Popen(
                command, cwd=self.dir, stdout=log, stderr=log, **self._account
            )
        deadline = time.monotonic() + WAIT_SECONDS
        while not self._answers():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"PostgreSQL did not start: {(self.dir / 'log').read_text()}")
            time.sleep(0.05)

    def stop(self, crash=False):
        """A fast shutdown, or with `crash` one after which it must replay its log."""
        process, self._process = self._process, None
        if process:
            process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            process.wait(WAIT_SECONDS)

    def restart(self, crash=False):
        self.stop(crash)
        self.start()

    def close(self):
        self.stop(crash=True)
        self._port.close()
        shutil.rmtree(self.dir, ignore_errors=True)

    def _create(self):
        (self.dir / "password").write_text(self._password)
        if self._account:
            for path in (self.dir, self.dir / "password"):
                os.chown(path, self._account["user"], self._account["group"])
        options = ["--auth=scram-sha-256", "--pwfile=password", "--no-sync", "--encoding=UTF8"]
        command = [self._programs / "initdb", "-D", "data", "-U", USER, "--locale=C", *options]
        done = subprocess.run(
            command, cwd=self.dir, capture_output=True, text=True, **self._account
        )
        if done.returncode:
            raise RuntimeError(f"initdb failed: {done.stderr}")

    def _answers(self):
        try:
            psycopg.connect(self.url("postgres"), connect_timeout=10).close()
        except psycopg.OperationalError:
            return False
        return True


@functools.cache
def shared_server():
    """One server for the whole test process. Do not stop it."""
    server = Postgres().__enter__()
    atexit.register(server.close)
    return server


def use_for_every_store():
    """From now on, a new `LocalStore` that is given no `database_url` gets a fresh database."""
    plain = LocalStore.__init__

    @functools.wraps(plain)
    def with_database(self, dir, *args, **options):
        if "database_url" not in options and not StoreFolder(Path(dir)).exists():
            options["database_url"] = shared_server().database()
        plain(self, dir, *args, **options)

    LocalStore.__init__ = with_database
