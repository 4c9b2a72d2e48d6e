"""Choosing the plan for a rebuild, among the helpers that there are."""

from dataclasses import dataclass, replace
from functools import lru_cache

from rackcodes.code import Code
from rackcodes.errors import Unrecoverable
from rackcodes.plan import Layout, Plan
from rackcodes.repair.planner import plan_repair
from services.errors import NodeError


@dataclass(frozen=True)
class Helpers:
    """Slots, in tiers that each include the one before."""

    prompt: frozenset[int]
    trusted: frozenset[int]
    """On nodes that have not let this repair down."""
    answering: frozenset[int]


def choose_plan(code: Code, wanted: frozenset[int], helpers: Helpers, layout: Layout) -> Plan:
    """Raises `Unrecoverable` if not even all that answer would do."""
    for tier in (helpers.prompt, helpers.trusted):
        try:
            return plan_repair(code, wanted, tier, layout)
        except Unrecoverable:
            continue
    plan_repair(code, wanted, helpers.answering, layout)
    raise NodeError("too few of its helpers do their part")


@lru_cache(maxsize=64)
def with_exact_repair(code: Code) -> Code:
    return replace(code, functional=None) if code.functional else code
