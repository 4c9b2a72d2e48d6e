"""`demo`: a file, a lost node and a lost rack, under three codes."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rackstore.cli.options import CodeOption, Json, code_spec
from rackstore.errors import RackstoreError
from rackstore.terminal.output import note, report, say, table
from rackstore.units import format_size
from services.config.settings import DEFAULT_CODE

if TYPE_CHECKING:
    from rackstore.lab.drill import Outcome

BASELINES = ("rs", "rs-plain")
MAX_SAMPLE_BYTES = 64 * 1000 * 1000


def demo(
    file: Annotated[
        Path | None, Argument(metavar="FILE", help="By default a library found on this machine.")
    ] = None,
    code: CodeOption = None,
    as_json: Json = False,
) -> None:
    """Store a file, lose a node and a rack, repair both, and compare with Reed-Solomon."""
    from rackcodes import build_code
    from rackstore.lab.drill import drill

    path = file or _sample()
    size = path.stat().st_size
    if not path.is_file() or not size:
        raise RackstoreError(f"{path} is not a file with something in it")
    chosen = build_code(DEFAULT_CODE if code is None else code_spec(code)).name
    tell = note if as_json else say
    tell(f"The file is {path.name} ({format_size(size)}).")
    outcomes = [drill(path, name, tell) for name in dict.fromkeys([chosen, *BASELINES])]
    kernel = outcomes[0].kernel
    document = {
        "file": str(path),
        "size": size,
        "kernel": kernel,
        "codes": [asdict(outcome) for outcome in outcomes],
    }
    report(
        as_json,
        document,
        "",
        "Bytes across racks per rebuilt byte, counted by the nodes as they sent them",
        "",
        *_comparison(outcomes),
        "",
        "rs is Reed-Solomon that sums inside each rack first; rs-plain fetches whole chunks.",
        f"Every read matched the file. Kernel in use: {kernel}.",
    )


def _comparison(outcomes: "list[Outcome]") -> list[str]:
    head = ("  code", "overhead", "lost node", "lost rack")
    rows = [
        (
            f"  {each.code}",
            f"{each.overhead:.2f}",
            *(
                f"{repair.cross_rack_bytes / repair.rebuilt_bytes:.2f}" if repair else "fatal"
                for repair in (each.node, each.rack)
            ),
        )
        for each in outcomes
    ]
    return table([head, *rows], right=(1, 2, 3))


def _sample() -> Path:
    """The largest of Python's and numpy's compiled files that keeps the demo short."""
    import sys
    import sysconfig

    import numpy

    package = Path(numpy.__file__).parent
    found = [
        Path(sys.executable).resolve(),
        *Path(sysconfig.get_config_var("LIBDIR") or package).glob("libpython*"),
        *package.parent.glob("numpy.libs/*"),
        *package.glob(".dylibs/*"),
        *package.glob("*core/*.so"),
    ]
    sizes = {path: path.stat().st_size for path in found if path.is_file()}
    return max(sizes, key=lambda path: sizes[path] if sizes[path] <= MAX_SAMPLE_BYTES else 0)
