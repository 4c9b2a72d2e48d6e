"""The report's page: its sections and its style. It has no script and loads nothing."""

from collections.abc import Iterable
from html import escape

from matplotlib import style

from rackstore.lab.comparison import Comparison
from rackstore.lab.report import bfr, clustered, layered, measured, presets, repetition
from rackstore.lab.report.drawing import STYLE, Plate

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Rackstore: codes compared</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin: 3rem 0 .3rem; border-bottom: 1px solid #ccc }
h3 { margin: 0 } p { margin: .4rem 0 } nav a { margin-right: 1.2rem; color: #0072b2 }
figure { margin: 2rem 0; overflow-x: auto; break-inside: avoid }
svg { width: 100%; min-width: 40rem; stroke-linejoin: round }
table { border-collapse: collapse; font-size: 14px; margin: .5rem 0 }
th, td { padding: .1rem .7rem; border-bottom: 1px solid #e6e6e6; text-align: left }
.number { text-align: right; font-variant-numeric: tabular-nums }
.beside { display: flex; flex-wrap: wrap; gap: 0 2rem; align-items: start }
summary { cursor: pointer; color: #0072b2 }
</style>
<h1>Rackstore: codes compared</h1>
<p>An erasure code trades the bytes that it stores against the bytes that a repair must move, and
bytes between racks are the dearest. A code that stores the least possible is called MSR, and one
that moves the least MBR. Every plot here is computed from the codes and the papers' formulas, or
measured on a running store.</p>
"""


def page(compared: Comparison) -> str:
    sections = (
        ("The presets", "Run “rackstore codes” for their figures.", presets.plates()),
        ("Measured", "Run “rackstore compare” for other codes.", measured.plates(compared)),
        (
            "BFR",
            "Recomputed from Calis and Koyluoglu, “Architecture-aware Coding for Distributed "
            "Storage: Repairable Block Failure Resilient Codes”. Its blocks are racks here.",
            bfr.plates(),
        ),
        (
            "Clustered",
            "Recomputed from Prakash, Abdrashitov and Médard, “The Storage vs Repair-Bandwidth "
            "Trade-off for Clustered Storage Systems”. Its clusters are racks here.",
            clustered.plates(),
        ),
        (
            "Layered",
            "Recomputed from Tian, Sasidharan, Aggarwal, Vaishampayan and Kumar, “Layered, "
            "Exact-Repair Regenerating Codes via Embedded Error Correction and Block Designs”.",
            layered.plates(),
        ),
        (
            "Fractional repetition",
            "Recomputed from Porter, Silas and Wootters, “Load-Balanced Fractional Repetition "
            "Codes” (LBFR), and Zhu, Li, Shum and Li, “HFR Code: A Flexible Replication Scheme for "
            "Cloud Storage Systems”.",
            repetition.plates(),
        ),
    )
    links = "".join(f'<a href="#s{at}">{name}</a> ' for at, (name, _, _) in enumerate(sections))
    with style.context(["default", STYLE]):
        body = "".join(_section(at, *section) for at, section in enumerate(sections))
    return f"{_HEAD}<nav>{links}</nav>\n{body}</html>\n"


def _section(number: int, name: str, source: str, plates: Iterable[Plate]) -> str:
    figures = "".join(
        f"<figure><figcaption><h3>{escape(plate.title)}</h3><p>{escape(plate.caption)}</p>"
        f"</figcaption>{plate.body}</figure>\n"
        for plate in plates
    )
    return f'<h2 id="s{number}">{name}</h2>\n<p>{escape(source)}</p>\n{figures}'
