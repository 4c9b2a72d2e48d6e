"""Erasure codes for racks, as data: generators, groupings of slots and repair plans.

What is exported here is the library's whole public interface.
"""

from rackcodes.analysis.survival import Survival, clusters_survived, nodes_survived, racks_survived
from rackcodes.code import Code
from rackcodes.codec.coding import decode, encode, run_plan
from rackcodes.codec.collection import collect_from
from rackcodes.errors import CodeError, DoesNotFit, Unrecoverable
from rackcodes.layout.shape import lay_out
from rackcodes.plan import Cost, Place, Plan, Step
from rackcodes.registry import build_code, preset_names
from rackcodes.repair.planner import plan_repair
from rackcodes.serial import dump_code, load_code

__all__ = [
    "Code",
    "CodeError",
    "Cost",
    "DoesNotFit",
    "Place",
    "Plan",
    "Step",
    "Survival",
    "Unrecoverable",
    "build_code",
    "clusters_survived",
    "collect_from",
    "decode",
    "dump_code",
    "encode",
    "lay_out",
    "load_code",
    "nodes_survived",
    "plan_repair",
    "preset_names",
    "racks_survived",
    "run_plan",
]
