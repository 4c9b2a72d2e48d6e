"""Every promised helper set and collector, through the planner, on a dumped and loaded code.

The sets and the traffic are worked out here from each paper's parameters, not from the code's own
rules. families/test_bfr.py also checks that the racks of a BFR code help equally.
Above `MANY_SETS` a seeded sample is taken.
"""

import os
import random
from collections import Counter
from fractions import Fraction
from itertools import chain, combinations, product
from math import comb, prod
from typing import NamedTuple

import pytest

from rackcodes import collect_from, decode, encode, plan_repair, preset_names
from rackcodes.codec.reading import read_plan
from rackcodes.registry import _arguments, families, family_of
from tests.rackcodes.support import stored

OTHERS = {
    "clustered": ["n=6,k=3,d=3,m=4,l=2", "n=6,k=4,d=5,m=4,l=3,point=msr", "n=5,k=4,d=2,m=3,l=1"],
    "clustered-secure": ["n=5,k=3,d=3,m=3,l=1,e=2", "n=5,k=3,d=4,m=2,l=0", "n=5,k=2,d=2,m=2,l=1"],
    "clustered-functional": ["n=5,k=2,d=3,m=2", "n=4,k=3,d=2,m=2", "n=5,k=3,d=3,m=2,alpha=2"],
    "clustered-rlnc": ["n=4,k=2,d=2,m=2,l=1", "n=4,k=3,d=2,m=2,l=0", "n=4,k=2,d=3,m=3,l=1"],
    "product": ["n=3,k=2,m=5,l=3", "n=2,k=1,m=6,l=2", "n=5,k=3,m=3,l=1"],
    "rs": ["n=9,k=6", "n=6,k=2", "n=7,k=4,repair=plain"],
    "replica": ["copies=2", "copies=4", "copies=7"],
    "azure-lrc": ["k=4,groups=2,parities=1", "k=6,groups=2,parities=2", "k=6,groups=3,parities=3"],
    "clay": ["n=7,k=4,d=5", "n=8,k=4,d=6", "n=5,k=3,d=3"],
    "msr": ["n=9,k=3,d=5", "n=8,k=4,d=6", "n=7,k=2,d=3"],
    "mbr": ["n=9,k=4,d=6", "n=7,k=2,d=3", "n=8,k=5,d=5"],
    "bfr-transpose": ["n=10,k=6", "n=4,k=2", "n=6,k=4"],
    "bfr-plane": ["p=1,n=10,k=2,d=3", "p=2,n=9,k=3,d=4", "p=1,n=10,k=4,d=5"],
    "bfr-dcbd": ["b=3,n=8,k=4,d=4", "b=4,n=9,k=3,d=4", "b=5,sigma=2,point=mbr,n=8,k=4,d=4"],
    "bfr-resolvable": [
        "rho=1,n=4,k=3,d=3",
        "kappa=2,rho=1,n=6,k=2,d=2",
        "rho=2,sigma=2,n=8,k=2,d=4",
    ],
    "bfr-gabidulin": ["b=5,c=3,rho=2,k_c=2", "b=3,c=4,rho=1,k_c=2", "b=4,c=2,rho=2,k_c=1"],
    "bfr-lrc-plane": [
        "clusters=2,p=1,n=4,k=2,m=6",
        "clusters=3,p=1,n=2,k=1,m=6",
        "clusters=2,n=3,k=2,m=21",
    ],
    "bfr-lrc": [
        "clusters=2,b_l=4,rho_l=2,n=8,k=2,m=3",
        "clusters=2,b_l=3,n=9,k=4,m=6",
        "clusters=3,b_l=2,n=4,k=2,m=4",
    ],
    "bfr-lrc-dcbd": [
        "clusters=2,b_l=3,n=6,k=2,d=2,m=12",
        "clusters=2,b_l=3,point=mbr,n=4,k=2,d=2,m=18",
        "clusters=2,b_l=4,n=6,k=3,d=4,m=72",
    ],
    "layered": ["n=6,k=3,d=3,r=5", "n=8,k=5,d=5,r=4", "n=7,k=5,d=5,r=4"],
    "fr": ["n=13,rho=4,k=4", "n=6,rho=2,k=4", "n=9,rho=3,k=3,design=transversal"],
    "lbfr": ["alpha=2,rho=6,k=3", "alpha=3,rho=2,k=4", "design=quadrangle,alpha=3,rho=2,data=7"],
    "hfr": ["groups=1^6.5^1", "groups=1^9.4^1,psi=4", "groups=2^3.4^1,k=2"],
}
SPECS = [*preset_names(), *(f"{name}:{each}" for name in OTHERS for each in OTHERS[name])]
every_spec = pytest.mark.parametrize("spec", SPECS)
MANY_SETS = 3000 if os.environ.get("RACKSTORE_FULL") else 300
at_most = pytest.mark.parametrize("most", [12, pytest.param(MANY_SETS, marks=pytest.mark.long)])


class Sets(NamedTuple):
    """Every way to take `count` slots from each pool, for each of these lists of (pool, count)."""

    kinds: list

    def sample(self, most, seed):
        sizes = [prod(comb(len(pool), count) for pool, count in kind) for kind in self.kinds]
        if sum(sizes) <= most:
            ways = (product(*(combinations(*pick) for pick in kind)) for kind in self.kinds)
            return [frozenset(chain(*picks)) for picks in chain(*ways)]
        chance = random.Random(seed)
        kinds = chance.choices(self.kinds, sizes, k=most)
        return [frozenset(chain(*(chance.sample(*pick) for pick in kind))) for kind in kinds]


def of_blocks(blocks, take, count, beside=()):
    """`count` slots of each sub-block of any `take` blocks."""
    chosen = combinations(blocks, take)
    return Sets([[*((sub, count) for block in some for sub in block), *beside] for some in chosen])


def promises(code, lost):
    """The paper's helper sets for a slot, each kind with the symbols that cross between racks."""
    name, p = family_of(code.name).name, _arguments(code.name)[1]
    others = [slot for slot in range(code.slots) if slot != lost]
    if name.startswith("bfr"):
        yield from bfr_promises(code, lost, name, p)
    elif name.startswith(("clustered", "product")):
        m, d = p["m"], p.get("d", 0)
        mates = [slot for slot in code.racks[lost // m] if slot != lost]
        racks = [[rack] for rack in code.racks if lost not in rack]
        per_beta = d if p.get("point", "mbr") == "mbr" else d - p["k"] + 1
        beta = p.get("beta") or (code.alpha // per_beta if d else 0)
        yield of_blocks(racks, d, m, [(mates, p.get("l_", m - 1))]), d * beta
    elif name in ("msr", "mbr"):
        yield Sets([[(others, p["d"])]]), p["d"]
    elif name == "clay":
        d = p["d"] or p["n"] - 1
        q = d - p["k"] + 1
        section = [s for s in others if (s - p["n"]) // q == (lost - p["n"]) // q]
        rest = [slot for slot in others if slot not in section]
        yield Sets([[(section, len(section)), (rest, d - len(section))]]), d * code.alpha // q
    elif name == "layered":
        yield Sets([[(others, p["d"])]]), (p["r"] - p["n"] + p["d"]) * code.alpha
    elif name in ("fr", "lbfr", "hfr", "replica"):
        held = {slot: {row.tobytes() for row in code.rows([slot])} for slot in range(code.slots)}
        yield Sets([[([s for s in others if row in held[s]], 1) for row in held[lost]]]), code.alpha
    elif name == "rs":
        yield Sets([[(others, p["k"])]]), p["k"]
    else:
        size = p["k"] // p["groups"]
        circles = [[*range(g * size, (g + 1) * size), p["k"] + g] for g in range(p["groups"])]
        circle = next((circle for circle in circles if lost in circle), range(p["k"]))
        helpers = [slot for slot in circle if slot != lost]
        yield Sets([[(helpers, len(helpers))]]), len(helpers)


def bfr_promises(code, lost, name, p):
    home = code.layout[lost]
    racks = [
        [rack]
        for rack in code.racks
        if lost not in rack and code.layout[rack[0]].cluster == home.cluster
    ]
    b, sigma = len(racks) + 1, p.get("sigma") or p.get("rho_l", 1)
    if name == "bfr-transpose":
        yield of_blocks(racks, 1, code.alpha), code.alpha
    elif name == "bfr-gabidulin":
        mates = [slot for slot in code.racks[home.rack] if slot != lost]
        yield Sets([[(mates, p["k_c"])]]), 0
        yield of_blocks(racks, b - p["rho"], p["k_c"]), (b - p["rho"]) * code.alpha
    elif name == "bfr-lrc":
        yield of_blocks(racks, b - sigma, p["k"] // (b - sigma)), (b - sigma) * code.alpha
    elif name == "bfr-lrc-plane":
        order = p["p"] or 2
        yield of_blocks(racks, b - 1, p["k"] // order), order * code.alpha
    else:
        d, nodes = p["d"], p["n"] // b
        traffic = code.alpha * (Fraction(d, d - p["k"] + 1) if p["point"] == "msr" else 1)
        if name == "bfr-resolvable":
            subs = [[r[at : at + nodes] for at in range(0, len(r), nodes)] for (r,) in racks]
            yield of_blocks(subs, b - sigma, d // (b - sigma)), traffic
        else:
            holders = (p["p"] or 2) if name == "bfr-plane" else b - sigma - 1
            yield of_blocks(racks, b - sigma, d // holders), traffic


def test_every_family_has_three_other_specs():
    assert {name: len(specs) for name, specs in OTHERS.items()} == dict.fromkeys(families(), 3)


@at_most
@every_spec
def test_every_promised_helper_set_repairs_at_the_papers_traffic(spec, most):
    code, chance = stored(spec), random.Random(spec)
    if code.functional:
        most = min(most // 4, 60)  # Each repair is drawn, and the new code checked by rank.
    slots = chance.sample(range(code.slots), min(most, code.slots))
    for lost in slots:
        for sets, traffic in promises(code, lost):
            for helpers in sets.sample(most // len(slots), f"{spec}/{lost}"):
                cost = plan_repair(code, frozenset([lost]), helpers).cost(code.layout)
                if len(code.racks) < code.slots and code.loose:
                    assert cost.cross_rack <= traffic, "racks of several nodes cost less"
                else:
                    assert cost.cross_rack == traffic, (lost, sorted(helpers))


@at_most
@every_spec
def test_every_collector_decodes_from_no_more_than_it_stores(spec, most):
    code = stored(spec)
    data = random.Random(spec).randbytes(code.data_symbols)
    chunks, collector = encode(code, data), code.collector
    for slots in of_blocks(collector.blocks, collector.take, collector.nodes).sample(most, spec):
        plan = read_plan(code, range(code.data_symbols), collect_from(code, sorted(slots)))
        assert {slot for slot, _ in plan.reads} <= slots
        assert len(plan.reads) <= code.generator.shape[1] <= len(slots) * code.alpha
        assert decode(code, {slot: chunks[slot] for slot in slots}, len(data)) == data


@every_spec
def test_the_collector_is_the_papers(spec):
    code, name, p = stored(spec), family_of(spec).name, _arguments(spec)[1]
    shape = len(code.collector.blocks), code.collector.take, code.collector.nodes
    if name.startswith("clustered"):
        assert shape == (p["n"], p["k"], p["m"])
    elif name == "product":
        assert shape == (p["n"], p["k"], p["l_"])
    elif name.startswith("bfr"):
        assert shape[0] == len(code.racks), "families/test_bfr.py has each one's ρ and k_c"
    elif name == "azure-lrc":
        assert shape == (1, 1, code.slots - p["parities"] - 1)
    elif p.get("k"):
        assert shape == (1, 1, p["k"])
    else:
        fewer = combinations(range(code.slots), shape[2] - 1)
        packets = (len({row.tobytes() for row in code.rows(slots)}) for slots in fewer)
        assert min(packets) < code.data_symbols, "one node fewer would not do"


@pytest.mark.parametrize(
    ("spec", "racks", "nodes", "symbols"),
    [
        ("bfr-plane-msr", range(7), 1, 42),
        ("bfr-transpose", [0, 1], 2, 12),
        ("bfr-gabidulin", [0, 2, 3], 2, 48),
        ("clustered", [1, 2, 3], 4, 33),
    ],
)
def test_given_whole_racks_a_read_takes_the_collectors_nodes(spec, racks, nodes, symbols):
    code = stored(spec)
    taken = collect_from(code, [slot for rack in racks for slot in code.racks[rack]])
    assert Counter(code.layout[slot].rack for slot in taken) == dict.fromkeys(racks, nodes)
    assert len(read_plan(code, range(code.data_symbols), taken).reads) == symbols
