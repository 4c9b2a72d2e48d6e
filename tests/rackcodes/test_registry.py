"""Specs: what is forgiven, what is refused, and how families are found."""

import subprocess
import sys

import numpy as np
import pytest

from rackcodes import CodeError, build_code, preset_names
from rackcodes import families as family_package
from rackcodes.registry import bounds_of, families


def test_case_spaces_and_order_are_forgiven():
    code = build_code("rs:n=9,k=6")
    assert (code.name, code.slots, code.data_symbols) == ("rs:n=9,k=6", 9, 6)
    assert build_code("  RS : K = 06 , n=9, ") is code
    assert build_code("RS_Plain") is build_code("rs-plain")


def test_a_preset_can_be_varied():
    code = build_code("rs-plain:k=10")
    assert code.name == "rs:n=16,k=10,racks=4,repair=plain"
    assert (code.data_symbols, len(code.racks), code.sums_in_racks) == (10, 4, False)
    assert build_code(code.name) is code


def test_a_complete_family_spec_takes_nothing_from_the_preset_of_that_name():
    assert len(build_code("rs:n=16,k=10").racks) == 16
    assert len(build_code("rs:k=10").racks) == 4


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("", "a code is a preset"),
        (":n=3", "a code is a preset"),
        ("replicas", "did you mean replica"),
        ("../rs", "no code or family"),
        ("rs:n=9,k=6,rack=3", "did you mean racks"),
        ("rs:n=9,N=9,k=6", "'n' is given twice"),
        ("rs:9,6", "key=value"),
        ("rs:n=,k=6", "key=value"),
        ("rs:n=nine,k=6", "n must be a whole number"),
        ("rs:n=-9,k=6", "n must be a whole number"),
        ("rs:n=9²,k=6", "n must be a whole number"),
        ("rs:n=9,k=6,repair=fast", "summed or plain"),
        ("rs:n=6,k=9", "1 ≤ k ≤ n"),
        ("rs:n=6,k=0", "1 ≤ k ≤ n"),
        ("rs:n=6,k=3,racks=7", "1 ≤ racks ≤ n"),
        ("rs:n=300,k=6", "limit is 256"),
        pytest.param("rs:k=6,n=" + "9" * 5000, "n is too large", id="5000 digits"),
        pytest.param("rs:" + "," * 40000, "limit is 32768", id="long text"),
        ("replica:copies=0", "copies ≥ 1"),
        ("azure-lrc:k=4,groups=5,parities=2", "groups ≤ k"),
        ("clay:n=200,k=150", "1024 symbols"),
        ("clay:n=6,k=6", "k ≤ d < n"),
        ("msr:n=10,k=4,d=5", "d ≥ 2k−2"),
        ("mbr:n=60,k=30,d=59", "limit is 1024"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(spec, message):
    with pytest.raises(CodeError, match=message) as refusal:
        build_code(spec)
    assert len(str(refusal.value)) < 200


def test_no_name_is_claimed_by_two_families():
    presets = preset_names()
    assert len(set(presets)) == len(presets)
    for name, family in families().items():
        assert name not in presets or name in family.presets


NEW_FAMILY = """
from rackcodes.components.mds import mds
from rackcodes.code import Code, even_groups
from rackcodes.family import Family

def build(width: int, design: str | None = None) -> Code:
    data = len(design.split("/")) if design else 1
    return Code("toy", mds(width, data), 1, even_groups(width, 1))

FAMILY = Family("toy", "A toy.", build, presets={"toy-5": "width=5"})
"""


def test_a_family_is_one_new_file(tmp_path, monkeypatch):
    (tmp_path / "toy.py").write_text(NEW_FAMILY)
    monkeypatch.setattr(family_package, "__path__", [*family_package.__path__, str(tmp_path)])
    assert "toy-5" in preset_names()
    assert build_code("toy-5:design=0 1/1 2/0 2").data_symbols == 3
    assert bounds_of("toy-5") == ()
    with pytest.raises(CodeError, match="toy needs width, as in toy:width=5"):
        build_code("toy")


def test_the_import_and_the_list_of_presets_load_no_family():
    program = (
        "import sys, rackcodes.figures as figures; figures.preset_figures();"
        "print([name for name in sys.modules if name.startswith('rackcodes.families.')])"
    )
    root = family_package.__path__[0] + "/../.."
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, cwd=root)
    assert result.stdout.strip() == b"[]", result.stderr


def test_a_built_generator_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        np.copyto(build_code("rs").generator, 0)
