"""The fields that each command prints under `--json`."""

import contextlib
import io
import json
import shutil
import subprocess

from tests.support.command import run_here
from tests.support.forked import COMMAND
from tests.support.postgres import shared_server

ON_A_STORE = """
mb outputs
put tree/file outputs/file
put -r tree outputs/tree
get outputs/file fetched
get -r outputs/tree fetched-tree
ls
ls outputs
stat outputs/file
status
fail r1n1 --mode wipe
restore r1n1
repair
scrub
collect
keys create outputs
keys list
grow --rack r9
drain r9
drain r9 --undo
recode outputs --code replica
rm outputs/file
rm -r outputs/tree
rb outputs
"""
WITHOUT_A_STORE = """
codes
codes clustered
plan --racks 4 --nodes-per-rack 4 --code rs
plan --racks 3 --nodes-per-rack 1
compose -o compose.yml
secrets secrets.toml
"""


def outputs(facts, store, folder):
    with _inside(folder):
        for line in ON_A_STORE.strip().splitlines():
            _add(facts, line, f"--dir={store.dir}")
        key = store.client.create_key(["outputs"])
        _add(facts, "keys revoke", key["id"], f"--dir={store.dir}")
        for line in WITHOUT_A_STORE.strip().splitlines():
            _add(facts, line)


def lab_outputs(facts, folder):
    """Of the commands that start stores of their own."""
    with _inside(folder):
        _add(facts, "demo tree/file --code rs")
        (folder / "measured.json").write_text(json.dumps(_add(facts, "compare rs-plain")))
        _add(facts, "report --measured measured.json")
        _add(facts, "chaos --seed 1 --seconds 4 --code replica --topology 4x1")


def catalog_outputs(facts, folder):
    """Of a store's life on SQLite. These commands fork, so each gets a process of its own."""
    flags = ("--json", f"--dir={folder}")
    command = [*COMMAND, "up", "--port=0", "--code=replica", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as up:
        try:
            text = ""
            for line in up.stdout:
                text += line
                if line == "}\n":
                    break
            facts.add_fields("up |", json.loads(text))
            run_here("mb", "kept", f"--dir={folder}")
        finally:
            up.terminate()
    shutil.rmtree(folder / "coordinator")
    for name, *more in (["recover"], ["migrate", "--database", shared_server().database()]):
        printed = subprocess.check_output([*COMMAND, name, *more, *flags])
        facts.add_fields(f"{name} |", json.loads(printed))


def _inside(folder):
    (folder / "tree").mkdir()
    (folder / "tree" / "file").write_bytes(bytes(range(256)) * 1000)
    return contextlib.chdir(folder)


def _add(facts, line, *unlisted):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = run_here(*line.split(), *unlisted, "--json")
    assert not status, line
    document = json.loads(printed.getvalue())
    facts.add_fields(f"{line} |", document)
    return document
