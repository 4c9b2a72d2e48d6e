"""`compare` and `report`: codes measured on temporary stores, as a table or as a page of plots."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rackstore.cli.files import writing
from rackstore.cli.options import Json, UnusedDir, code_spec
from rackstore.terminal import output
from rackstore.units import format_size
from services.config.settings import DEFAULT_CODE
from services.errors import SetupError

if TYPE_CHECKING:
    from rackstore.lab.comparison import Comparison

SAMPLE_BYTES = 2_000_000
REPORTED = (DEFAULT_CODE, "rs", "rs-plain")


def compare(
    codes: Annotated[list[str], Argument(metavar="CODE", help="Presets, or family:key=value,…")],
    topology: Annotated[
        str | None, Option(metavar="NAME|FILE", help="By default, each code's own shape.")
    ] = None,
    file: Annotated[
        Path | None, Option("--file", metavar="FILE", help="By default, 2 MB of random bytes.")
    ] = None,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    dir: UnusedDir = None,
    as_json: Json = False,
) -> None:
    """Put the same data and failures through each code, and set measured beside predicted."""
    if as_csv and as_json:
        raise SetupError("give --csv or --json, not both")
    compared = _measure(codes, file, topology)
    if as_csv:
        sys.stdout.buffer.write(compared.to_csv().encode())
    else:
        output.report(as_json, asdict(compared), *_lines(compared))


def report(
    destination: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="Where the page goes; - is stdout.")
    ] = "rackstore-report.html",
    measured: Annotated[
        Path | None,
        Option(metavar="FILE", help="Plot this output of `compare --json` instead of measuring."),
    ] = None,
    dir: UnusedDir = None,
    as_json: Json = False,
) -> None:
    """Write one HTML page of plots: trade-offs, a measured comparison and the papers' figures."""
    from rackstore.lab.report.page import page

    if as_json and destination == "-":
        raise SetupError("--json and the page cannot both go to standard output")
    with writing(destination) as file:
        compared = _read(measured) if measured else _measure(REPORTED, None, None)
        output.note("Drawing the plots")
        size = file.write(page(compared).encode())
    if destination != "-":
        document = {"file": destination, "size": size}
        output.report(as_json, document, f"Wrote {destination} ({format_size(size)}).")


def _measure(codes: Sequence[str], file: Path | None, topology: str | None) -> "Comparison":
    import random
    import tempfile

    from rackstore.lab import comparison
    from services.config.topology_file import load_topology

    specs = [code_spec(code) for code in codes]
    place = None if topology is None else load_topology(topology)
    if file:
        return comparison.compare(specs, file, place, output.note)
    with tempfile.NamedTemporaryFile(prefix="rackstore-") as sample:
        sample.write(random.Random(0).randbytes(SAMPLE_BYTES))
        sample.flush()
        return comparison.compare(specs, Path(sample.name), place, output.note)


def _read(path: Path) -> "Comparison":
    import msgspec

    from rackstore.lab.comparison import Comparison
    from services.config.text_file import read_text

    try:
        return msgspec.json.decode(read_text(path), type=Comparison)
    except (msgspec.DecodeError, RecursionError) as error:
        raise SetupError(
            f"{path} is not the output of `rackstore compare --json`: {error}"
        ) from None


def _lines(compared: "Comparison") -> Iterator[str]:
    from rackstore.lab.comparison import FIGURES

    for code in compared.codes:
        rows = [(f"  {FIGURES[key]}", *figure.cells()) for key, figure in code.figures.items()]
        yield f"{code.name}, on {code.shape}"
        yield from output.table([("", "predicted", "measured", "difference"), *rows], (1, 2, 3))
        yield ""
    gap = max(abs(figure.difference or 0) for _, _, figure in compared.rows())
    yield "Repairs are in bytes per rebuilt byte, counted by the nodes."
    if any(key.endswith("cross_cluster") for _, key, _ in compared.rows()):
        yield "Unless a code has its own clusters, traffic across them varies by segment."
    yield f"Every read of the {format_size(compared.size)} matched. The widest gap is {gap:.1%}."
