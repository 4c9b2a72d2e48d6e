"""The alert rules and the manual speak of the metrics that there are."""

import re
import shutil
import subprocess

import pytest
import yaml
from prometheus_client.metrics import MetricWrapperBase

from coordinator.metrics import Metrics as CoordinatorMetrics
from storagenode.metrics import Metrics as NodeMetrics
from tests.support.paths import ROOT

ALERTS = ROOT / "deploy/prometheus/alerts.yml"
RULES = [rule for group in yaml.safe_load(ALERTS.read_text())["groups"] for rule in group["rules"]]


def labels_by_metric(metrics):
    """A metric with labels has no sample until it is used, so its declaration counts too."""
    wrappers = [each for each in vars(metrics).values() if isinstance(each, MetricWrapperBase)]
    declared = {wrapper._name: wrapper._labelnames for wrapper in wrappers}
    return {
        family.name + "_total" * (family.type == "counter"): {
            *declared.get(family.name, ()),
            *(label for sample in family.samples for label in sample.labels),
        }
        for family in metrics.registry.collect()
        if family.name.startswith("rackstore_") and not family.name.endswith("_created")
    }


LABELS = labels_by_metric(CoordinatorMetrics()) | labels_by_metric(NodeMetrics())
N1, N2 = '{node="r1n1",rack="r1"}', '{node="r1n2",rack="r1"}'
CALM = {
    "up": "1+0x400",
    **{f"rackstore_{name}": "1+0x400" for name in ("healthy", "catalog_up", "leads")},
    **{
        f"rackstore_{name}": "0+0x400"
        for name in """unrecoverable_segments damaged_rows missing_chunks unverified_seconds
        memory_waiters node_disk_fault refused_writes_total""".split()  # noqa: SIM905
    },
    **{
        f"rackstore_member_{name}{node}": "1+0x400"
        for name in ("up", "in_service", "free_bytes", "used_bytes")
        for node in (N1, N2)
    },
    "rackstore_catalog_standbys": "2+0x400",
    "rackstore_unshipped_commits": "300+0x400",
    'rackstore_requests_total{status="200"}': "0+100x400",
    'rackstore_requests_total{status="501"}': "0+100x400",
    'rackstore_bad_chunks_total{found_by="read"}': "3+0x400",
    'rackstore_bad_chunks_total{found_by="survey"}': "0+9x400",
}
"""Series with a sample a minute. Each case changes some, and names all that then fires."""
NONE, ONE = "0+0x400", "1+0x400"
CASES = [
    ({}, []),
    ({"unrecoverable_segments": ONE}, ["DataUnreadable"]),
    ({"damaged_rows": ONE}, ["RowsDamaged"]),
    ({"missing_chunks": ONE}, ["RepairStalled"]),
    ({"missing_chunks": ONE, 'rebuilt_bytes_total{purpose="repair"}': "0+9x400"}, []),
    ({'bad_chunks_total{found_by="read"}': "3+0x380 4+0x20"}, ["ChunksRotting"]),
    ({'bad_chunks_total{found_by="scrub"}': "_x380 1+0x20"}, ["ChunksRotting"]),
    ({"unverified_seconds": "1209000+60x400"}, ["ScrubOverdue"]),
    ({"healthy": NONE}, ["Unhealthy"]),
    ({"healthy": "1+0x300 0+0x100"}, []),
    ({f"member_up{N1}": NONE}, ["NodeDown"]),
    ({f"member_up{N1}": NONE, f"member_in_service{N1}": NONE}, []),
    ({f"member_up{N1}": NONE, f"member_up{N2}": NONE}, ["NodeDown", "RackDown"]),
    ({f"member_used_bytes{N1}": "10+0x400"}, ["NodeFilling"]),
    ({"node_disk_fault": ONE}, ["DiskFailing"]),
    ({"up": NONE, "catalog_up": "1+0x300"}, ["TargetDown", "Down"]),
    ({"catalog_up": NONE}, ["Down"]),
    ({"leads": NONE}, ["NoLeader"]),
    ({"catalog_standbys": "2+0x300 1+0x100"}, ["StandbyLost"]),
    ({"unshipped_commits": "0+200x400"}, ["BackupBehind"]),
    ({"refused_writes_total": "0+1x400"}, ["WritesRefused"]),
    ({'requests_total{status="503"}': "0+20x400"}, ["RequestsFailing"]),
    ({'worker_errors_total{worker="scrub"}': "0+1x400"}, ["WorkerFailing"]),
    ({"memory_waiters": ONE}, ["MemoryShort"]),
]


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_a_rule_uses_real_metrics_and_labels(rule):
    names = set(re.findall(r"rackstore_\w+", rule["expr"]))
    assert names <= LABELS.keys()
    used = re.findall(r"(\w+)[=!][=~]?\"", rule["expr"])
    used += re.findall(r"\$labels\.(\w+)", str(rule["annotations"]))
    used += " ".join(re.findall(r"(?:by|on) \((.*?)\)", rule["expr"])).replace(",", "").split()
    assert used
    assert set(used) <= {"job", "instance"}.union(*(LABELS[name] for name in names))


def test_the_manual_lists_every_metric_once():
    page, listed = (ROOT / "docs/operations.md").read_text(), []
    for prefix, rows in re.findall(r"\| `(rackstore_\w*)…`.*\n.*\n((?:\|.*\n)+)", page):
        cells = " ".join(row.split("|")[1] for row in rows.splitlines())
        listed += [prefix + name for name in re.findall(r"`(\w+)", cells)]
    assert sorted(listed) == sorted(LABELS)


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_takes_the_rules_and_each_fires_only_when_it_should(tmp_path):
    def series(name, values):
        metric, _, labels = name.removesuffix("}").partition("{")
        return {"series": f'{metric}{{job="rackstore",instance="a",{labels}}}', "values": values}

    def case(changes, firing):
        changed = {n if n == "up" else f"rackstore_{n}": values for n, values in changes.items()}
        expected = [{"labels": f'{{alertname="Rackstore{name}"}}', "value": 1} for name in firing]
        query = 'group by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "name": str(changes),
            "interval": "1m",
            "input_series": [series(*each) for each in (CALM | changed).items()],
            "promql_expr_test": [{"expr": query, "eval_time": "400m", "exp_samples": expected}],
        }

    fired = {f"Rackstore{name}" for _, firing in CASES for name in firing}
    assert fired == {rule["alert"] for rule in RULES}
    tests = {
        "rule_files": [str(ALERTS)],
        "evaluation_interval": "10m",
        "tests": [case(*each) for each in CASES],
    }
    (file := tmp_path / "tests.yml").write_text(yaml.safe_dump(tests))
    for arguments in (("check", "rules", ALERTS), ("test", "rules", file)):
        done = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
