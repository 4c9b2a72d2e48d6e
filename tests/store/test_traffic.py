"""Repair traffic as the store reports it, against the papers and against the kernel's count."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

CROSS_RACK = {
    "clustered node": 1,
    "rs node": 3,
    "rs-plain node": 9,
    "bfr-plane-msr node": 2,
    "clustered rack": 2.5,
}

pytestmark = [pytest.mark.long, pytest.mark.timeout(600)]


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """In a network namespace, where no other process adds to the loopback counter."""
    unshare = ["unshare", "-n" if os.geteuid() == 0 else "-rn"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip(f"`{' '.join(unshare)}` cannot make a network namespace here")
    command = [sys.executable, "-m", "tests.support.loopback", tmp_path_factory.mktemp("stores")]
    output = subprocess.check_output([*unshare, *command], cwd=ROOT)
    return json.loads(output)


@pytest.mark.parametrize("case", CROSS_RACK)
def test_bytes_across_racks_per_rebuilt_byte(measured, case, record_property):
    repair = measured[case]
    ratio = repair["cross_rack_bytes"] / repair["rebuilt_bytes"]
    record_property("cross-rack bytes per rebuilt byte", ratio)
    assert repair["intact"]
    assert ratio == pytest.approx(CROSS_RACK[case], rel=0.03)


@pytest.mark.parametrize("case", CROSS_RACK)
def test_the_reported_total_is_what_the_kernel_carried(measured, case, record_property):
    repair = measured[case]
    reported = repair["in_rack_bytes"] + repair["cross_rack_bytes"]
    record_property("loopback bytes per reported byte", repair["loopback_bytes"] / reported)
    assert reported <= repair["loopback_bytes"] <= 1.1 * reported
