"""Schedules replay, hold enough of every fault, and stay within the promise."""

from dataclasses import replace

import pytest

from rackcodes.analysis.survival import decodes
from rackstore.chaos.run import Settings, plan_chaos
from rackstore.chaos.schedule import (
    DATABASE,
    EVERYTHING,
    HARMFUL_MODES,
    Promise,
    coordinator_name,
    make_schedule,
)
from rackstore.errors import RackstoreError
from services.config.topology_file import load_topology

MODES = {"kill", "wipe", "freeze", "partition", "slow", "corrupt", "full"}
CODES = ["clustered", "rs", "bfr-lrc-msr", "replica", "layered-4-3-3"]


def minutes(code, seeds=range(40), **more):
    scenario = plan_chaos(Settings(seed=0, seconds=60, code=code))
    promise = Promise.of(scenario.code)
    return scenario, [make_schedule(s, 60, scenario.topology, promise, **more) for s in seeds]


def faults_of(schedule):
    return [fault for each in schedule for fault in each.faults]


def test_the_seed_decides_and_a_longer_run_extends_a_shorter():
    settings = Settings(seed=7, seconds=60, code="rs")
    schedule = plan_chaos(settings).schedule
    assert plan_chaos(settings).schedule == schedule
    assert plan_chaos(replace(settings, seconds=120)).schedule[: len(schedule)] == schedule
    assert plan_chaos(replace(settings, seed=8)).schedule != schedule


@pytest.mark.parametrize("code", CODES)
def test_every_minute_has_fifteen_faults_and_each_kind(code):
    scenario, schedules = minutes(code)
    for faults in map(faults_of, schedules):
        assert len(faults) >= 15
        assert {f.mode for f in faults if scenario.topology.within(f.target)} == MODES
        assert {EVERYTHING, coordinator_name(0)} <= {fault.target for fault in faults}


@pytest.mark.parametrize("code", CODES)
def test_what_a_round_harms_leaves_the_data_decodable(code):
    scenario, schedules = minutes(code)
    topology = scenario.topology
    slots = [slot for rack in scenario.code.racks for slot in rack]
    slot_of = dict(zip(topology.nodes, slots, strict=True))

    def harmed(faults):
        return [n for f in faults if f.mode in HARMFUL_MODES for n in topology.within(f.target)]

    for each in (each for schedule in schedules for each in schedule):
        lost = harmed(each.faults)
        assert decodes(scenario.code, frozenset(slots) - {slot_of[node] for node in lost}), each
        assert len(harmed(each.later)) <= 1
        assert each.quiet or len({node.rack for node in lost}) <= 1
        assert EVERYTHING not in [fault.target for fault in each.faults[:-1]]


def test_clusters_are_struck_only_if_the_code_survives_one():
    for code, survives in (("bfr-lrc-msr", True), ("clustered", False)):
        scenario, [schedule] = minutes(code, seeds=[1])
        targets = {fault.target for fault in faults_of(schedule)}
        assert targets & set(scenario.topology.racks)
        assert bool(targets & set(scenario.topology.clusters)) == survives


def test_either_coordinator_is_killed_and_frozen_and_the_database_restarted():
    wanted = {(m, coordinator_name(n)) for m in ("kill", "freeze") for n in (0, 1)}
    for schedule in minutes("replica", coordinators=2, restart_database=True)[1]:
        assert wanted | {("restart", DATABASE)} <= {(f.mode, f.target) for f in faults_of(schedule)}


def test_what_cannot_be_run_is_refused():
    with pytest.raises(RackstoreError, match="add --database"):
        plan_chaos(Settings(seed=1, seconds=5, coordinators=2))
    with pytest.raises(RackstoreError, match="would not survive the loss of a rack"):
        plan_chaos(Settings(seed=1, seconds=5, code="rs", topology=load_topology("2x8")))
