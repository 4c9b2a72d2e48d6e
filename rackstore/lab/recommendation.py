"""The pick, held to the chance of losing any data in a store of the user's size."""

from collections.abc import Sequence
from dataclasses import dataclass

from rackcodes.analysis.durability import Estimate
from rackstore.lab.risk import Risk
from rackstore.lab.search import pick

SCREENING_TRIALS = 5000
"""For each code in the running, so that a search ends in seconds."""


@dataclass(frozen=True)
class Recommendation:
    risk: Risk
    any_loss_per_year: Estimate
    passed_over: "Recommendation | None" = None
    """The pick by overhead, survival and repair alone, if it was too likely to lose data."""


def recommend(risks: Sequence[Risk], nodes: int, max_loss: float) -> Recommendation:
    """The pick among the codes that keep within `max_loss`, or among all if none does."""
    usual = _projected_pick(risks, nodes)
    if usual.any_loss_per_year.value <= max_loss:
        return usual
    running = [
        risk
        for risk in risks
        if risk.code is not usual.risk.code
        and risk.any_loss_per_year(nodes, SCREENING_TRIALS).value <= max_loss
    ]
    while running:
        safer = _projected_pick(running, nodes)
        if safer.any_loss_per_year.value <= max_loss:
            return Recommendation(safer.risk, safer.any_loss_per_year, passed_over=usual)
        running = [risk for risk in running if risk.code is not safer.risk.code]
    return usual


def _projected_pick(risks: Sequence[Risk], nodes: int) -> Recommendation:
    """With as many samples and trials as there are by default."""
    risk = Risk(pick([risk.code for risk in risks]), risks[0].assumed)
    return Recommendation(risk, risk.any_loss_per_year(nodes))
