"""Quantities as people write them, and text that must stay text."""

import pytest

from rackstore.terminal.output import plain
from rackstore.tuning import tuned
from rackstore.units import parse_duration, parse_rate, parse_size
from services.config.settings import Tuning
from services.errors import SetupError


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_size, "4096", 4096),
        (parse_size, "1.5 kb", 1500),
        (parse_size, "192MiB", 192 * 2**20),
        (parse_rate, "20MB", 20e6),
        (parse_rate, "20mb/s", 20e6),
        (parse_rate, "2MiB/s", 2 * 2**20),
        (parse_rate, "100Mbit", 12.5e6),
        (parse_rate, "1Gbps", 125e6),
        (parse_rate, "1GBps", 1e9),
        (parse_duration, "0.5", 0.5),
        (parse_duration, "10m", 600),
        (parse_duration, "7D", 604800),
    ],
)
def test_quantities(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize("parse", [parse_size, parse_rate, parse_duration])
@pytest.mark.parametrize("text", ["", "-1", "nan", "inf", "1,5", "3 apples", "9" * 400])
def test_what_is_no_quantity_is_refused(parse, text):
    with pytest.raises(SetupError, match="such as"):
        parse(text)


def test_a_rate_that_may_be_bits_or_bytes_is_not_guessed():
    with pytest.raises(SetupError, match="bits or bytes"):
        parse_rate("100Mb")


def test_tuning_takes_each_option_in_its_own_unit():
    given = {"grace": "2m", "repair_rate": "8Mbit", "memory": "64MiB", "scrub": None}
    assert tuned(Tuning(), given) == Tuning(grace_seconds=120, repair_rate=1e6, memory_bytes=2**26)
    with pytest.raises(SetupError, match="--lease: it must be above 0"):
        tuned(Tuning(), {"lease": "0"})


def test_terminal_controls_are_printed_as_escapes():
    assert plain("é [red]\x1b[2J\n\x9b\u202e") == "é [red]\\x1b[2J\\n\\x9b\\u202e"
