"""Schedules replay, hold enough of every fault, and stay within the promise."""

from dataclasses import replace
from itertools import zip_longest

import pytest

from coordinator.cluster.placement import Placer
from rackcodes.analysis.survival import decodes
from rackcodes.layout.shape import lay_out
from rackcodes.registry import build_code
from rackstore.chaos.changes import Changes
from rackstore.chaos.planner import make_schedule
from rackstore.chaos.run import Settings, plan_chaos
from rackstore.chaos.schedule import (
    CATALOG,
    CHANGES,
    DATABASE,
    EVERYTHING,
    HARMFUL_MODES,
    Fault,
    Promise,
    coordinator_name,
)
from rackstore.errors import RackstoreError
from services.config.topology import Node, Topology
from services.config.topology_file import load_topology

MODES = {"kill", "wipe", "freeze", "partition", "slow", "corrupt", "full", "old-disk"}
KINDS = MODES | {"power-cut", "recover", "grow", "drain", "recode"}
CODES = ["clustered", "rs", "bfr-lrc-msr", "replica", "layered-4-3-3"]


def schedules_of(code, seconds, seeds, **more):
    scenario = plan_chaos(Settings(seed=0, seconds=seconds, code=code))
    given = scenario.topology, Promise.of(scenario.code), scenario.changes
    return scenario, [make_schedule(seed, seconds, *given, **more) for seed in seeds]


def minutes(code, seeds=range(40), **more):
    return schedules_of(code, 60, seeds, **more)


def faults_of(schedule):
    return [fault for each in schedule for fault in each.faults]


def test_the_seed_decides_and_a_longer_run_extends_a_shorter():
    settings = Settings(seed=7, seconds=60, code="rs")
    schedule = plan_chaos(settings).schedule
    assert plan_chaos(settings).schedule == schedule
    assert plan_chaos(replace(settings, seconds=120)).schedule[: len(schedule)] == schedule
    assert plan_chaos(replace(settings, seed=8)).schedule != schedule


@pytest.mark.parametrize("code", CODES)
def test_every_minute_has_sixteen_faults_and_each_mode(code):
    for faults in map(faults_of, minutes(code)[1]):
        assert len(faults) >= 16
        assert {f.mode for f in faults if not f.target.startswith("(")} >= MODES
        assert Fault("power-cut", EVERYTHING) in faults
        assert {EVERYTHING, coordinator_name(0)} <= {fault.target for fault in faults}


@pytest.mark.parametrize(
    ("code", "more"),
    [*((code, {}) for code in CODES), ("replica", {"coordinators": 3, "restart_database": True})],
)
def test_any_four_minutes_have_every_kind_and_early_rounds(code, more):
    for schedule in schedules_of(code, 240, range(60), **more)[1]:
        faults = faults_of(schedule)
        assert {fault.mode for fault in faults} - {"restart"} == KINDS
        assert Fault("power-cut", EVERYTHING) in faults
        assert sum(each.early for each in schedule) >= 4


def spells(scenario, schedule):
    """The rounds from one moment of health to the next, with the nodes that take data then."""
    installed = Topology(scenario.topology.nodes + scenario.changes.spares.nodes)
    nodes = scenario.topology.nodes
    for each, following in zip_longest(schedule, schedule[1:]):
        if each.early:
            assert not (following and following.early)
            continue
        first = each.opening[0]
        if first.mode == "grow":
            assert set(nodes).isdisjoint(installed.within(first.target))
            nodes += tuple(installed.within(first.target))
        yield [each, following] if following and following.early else [each], Topology(nodes)
        if first.mode == "drain":
            nodes = tuple(node for node in nodes if node not in installed.within(first.target))
            assert shape_of(Topology(nodes)) == shape_of(scenario.topology)


def shape_of(topology):
    return {name: sorted(map(len, racks.values())) for name, racks in topology.clusters.items()}


@pytest.mark.parametrize("code", CODES)
def test_all_that_is_harmed_before_healing_leaves_the_data_decodable(code):
    scenario, schedules = schedules_of(code, 480, range(8))
    other = lay_out(build_code(scenario.changes.other_code), scenario.topology.shape)
    assert other.name != scenario.code.name
    for schedule in schedules:
        for segment, (rounds, topology) in enumerate(spells(scenario, schedule)):
            first, faults = rounds[0], faults_of(rounds)
            harmful = [f for f in faults if f.mode in HARMFUL_MODES and f.target[0] != "("]
            assert all(topology.within(fault.target) for fault in harmful)
            lost = {node.id: node.rack for f in harmful for node in topology.within(f.target)}
            change = first.opening[0].mode
            for stored in [scenario.code, other] if change == "recode" else [scenario.code]:
                homes = Placer(topology).homes(stored, segment)
                left = frozenset(slot for slot, home in enumerate(homes) if home not in lost)
                assert decodes(stored, left), rounds
            assert first.quiet or (len(harmful) <= 1 and len(set(lost.values())) <= 1), rounds
            if change in CHANGES:
                assert rounds == [first]
                assert not first.quiet
            else:
                after = [f for f in faults[len(first.opening) :] if f in harmful]
                assert sum(len(topology.within(fault.target)) for fault in after) <= 1, rounds
            for each in rounds:
                assert {EVERYTHING, CATALOG}.isdisjoint(f.target for f in each.faults[:-1])


def test_spares_take_no_name_that_is_in_use_and_no_room_that_is_not_there():
    topology = Topology((Node("r3n1", "a", "c"), Node("an1", "r4", "c")))
    spares = Changes.of(topology, "replica").spares
    assert [(node.id, node.rack) for node in spares.nodes] == [("an2", "a"), ("r5n1", "r5")]
    for shape, nodes in (("5x51", 1), ("16x16", 0)):
        settings = Settings(seed=1, seconds=240, code="replica", topology=load_topology(shape))
        assert len(plan_chaos(settings).changes.spares.nodes) == nodes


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
