"""The plan that a code's rule gives for the helpers at hand."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rackcodes.code import Code
from rackcodes.errors import CodeError
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import express, factor, identity, matmul
from rackcodes.plan import Layout, Plan, Step
from rackcodes.quorum import Slots
from rackcodes.repair.assemble import sum_at
from rackcodes.repair.helper_load import share_out
from rackcodes.repair.summing import Term, add_up
from rackcodes.rule import Offer, Rule


def plan_by_rule(code: Code, lost: int, available: frozenset[int], layout: Layout) -> Plan | None:
    """The plan of the first rule for `lost` whose helpers are available, the nearest first."""
    plans = (_plan(code, rule, available, layout) for rule in code.rules if rule.lost == lost)
    return next(filter(None, plans), None)


def with_rules(code: Code, rules: Iterable[Rule]) -> Code:
    """`code` with these rules, and at the head of its table each one's plan when all is well."""
    listed, everyone = tuple(rules), frozenset(range(code.slots))
    usual = (_plan(code, rule, everyone, code.layout) for rule in listed)
    return replace(code, rules=listed, plans=(*filter(None, usual), *code.plans))


def _plan(code: Code, rule: Rule, available: frozenset[int], layout: Layout) -> Plan | None:
    offers = _choose(rule, available, layout)
    if offers is None:
        return None
    by_helper: dict[Slots, list[Offer]] = defaultdict(list)
    for offer in sorted(offers, key=lambda offer: (offer.slots, offer.reads)):
        by_helper[offer.slots].append(offer)
    sent = [each[0] if len(each) == 1 else _joined(each, code.alpha) for each in by_helper.values()]
    received = [_rows(code, offer) for offer in sent]
    solution = express(code.rows([rule.lost]), np.vstack(received))
    if solution is None:
        raise CodeError(f"the rule for slot {rule.lost} of {code.name} does not yield its chunk")
    shares = np.hsplit(solution, np.cumsum([len(rows) for rows in received])[:-1])
    terms = [
        _term(code, rule, offer, share)
        for offer, share in zip(sent, shares, strict=True)
        if _sent_as_it_is(rule, offer) or share.any()
    ]
    if rule.sums:
        return Plan((add_up(rule.lost, terms, layout),))
    matrix = np.hstack([term.coefficients for term in terms])
    plain = np.array_equal(matrix, identity(code.alpha))
    inputs = tuple(term.source for term in terms)
    return Plan((Step(rule.lost, (), inputs, None if plain else matrix),))


def _choose(rule: Rule, available: frozenset[int], layout: Layout) -> list[Offer] | None:
    """Offers that meet every need and load their helpers evenly, or None if too few are left."""
    offered = (slot for need in rule.needs for offer in need.offers for slot in offer.slots)
    listed = rule.helpers.slots if rule.helpers else tuple(dict.fromkeys(offered))
    order = _nearest_first([slot for slot in listed if slot in available], rule.lost, layout)
    helpers = rule.helpers.choose(order) if rule.helpers else order
    position = {slot: at for at, slot in enumerate(helpers or ())}
    options: list[dict[int, Offer]] = []
    for need in rule.needs:
        usable = (offer for offer in need.offers if all(slot in position for slot in offer.slots))
        options.append({position[offer.slots[0]]: offer for offer in usable})
        if len(options[-1]) < need.count:
            return None
    chosen = share_out([sorted(each) for each in options], [need.count for need in rule.needs])
    return [each[helper] for each, taken in zip(options, chosen, strict=True) for helper in taken]


def _nearest_first(slots: Sequence[int], lost: int, layout: Layout) -> list[int]:
    """Otherwise in the order given, but with the slots of a rack together."""
    home = layout[lost]
    racks = {rack: at for at, rack in enumerate(dict.fromkeys(layout[s].rack for s in slots))}

    def distance(slot: int) -> tuple[bool, bool, int]:
        place = layout[slot]
        return place.cluster != home.cluster, place.rack != home.rack, racks[place.rack]

    return sorted(slots, key=distance)


def _joined(offers: Sequence[Offer], alpha: int) -> Offer:
    """Several offers of one helper as one."""
    return Offer.of(offers[0].slots, np.vstack([offer.combination(alpha) for offer in offers]))


def _rows(code: Code, offer: Offer) -> Matrix:
    read = code.generator[[slot * code.alpha + at for slot in offer.slots for at in offer.reads]]
    return read if offer.matrix is None else matmul(offer.matrix, read)


def _sent_as_it_is(rule: Rule, offer: Offer) -> bool:
    return len(offer.slots) == 1 and not rule.sums


def _term(code: Code, rule: Rule, offer: Offer, share: Matrix) -> Term:
    """What a helper sends, given the `share` of the lost chunk that comes from its offer."""
    if _sent_as_it_is(rule, offer):
        return Term(Step(offer.slots[0], offer.reads, (), offer.matrix), share)
    left, right = factor(share)
    parts = np.hsplit(matmul(right, offer.combination(code.alpha)), len(offer.slots))
    lead = offer.slots[rule.lost % len(offer.slots)]
    return Term(sum_at(lead, dict(zip(offer.slots, parts, strict=True))), left)
