"""What the fork server does once, so that no store, node or command of the tests does it again."""

import gc
import importlib
import inspect
import pkgutil
import tempfile
from pathlib import Path

from fastapi import FastAPI, Request

from coordinator.catalog.engine import open_engine, sqlite_url
from rackcodes.registry import build_code
from rackstore.cli.app import parser
from services.config.settings import DEFAULT_CODE, Tuning

PACKAGES = ("rackcodes", "services", "storagenode", "coordinator")
OTHERS = (
    "encodings.idna",
    "httpcore",
    "psycopg",
    "pytest",  # a child imports the main script again
    "rackstore.client",
    "rackstore.client.objects",
    "rackstore.local.recovery_nodes",
    "rackstore.local.up",
    "rich.console",
    "rich.table",
    "sqlalchemy.dialects.postgresql",
    "tests.storagenode.nodes",
    "uvicorn.lifespan.on",
    "uvicorn.loops.uvloop",
    "uvicorn.protocols.http.httptools_impl",
)
SCRIPTS = ("coordinator.catalog.migrations.env",)
"""Importing these would run them."""


def _preload():
    for package in map(importlib.import_module, PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if module.name not in SCRIPTS:
                importlib.import_module(module.name)
    for name in OTHERS:
        importlib.import_module(name)
    parser()
    build_code(DEFAULT_CODE)
    _use_libraries()
    gc.freeze()


def _use_libraries():
    """They load and compile much on first use."""

    async def endpoint(request: Request, body: Tuning) -> Tuning:
        return body

    api = FastAPI()
    api.post("/")(endpoint)
    api.build_middleware_stack()
    inspect.getsourcelines(endpoint)
    with tempfile.TemporaryDirectory() as folder:
        open_engine(sqlite_url(Path(folder)))


_preload()
