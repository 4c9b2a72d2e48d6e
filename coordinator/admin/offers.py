"""The codes that a new bucket can have in this store, with their figures on its topology."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from fastapi import APIRouter

from coordinator.cluster.clusters import clusters_survived_on
from coordinator.cluster.placement import Placer
from coordinator.errors import Invalid
from coordinator.segments.codes import BucketCodes
from rackcodes.code import Code
from rackcodes.figures import Figures, figures, preset_figures
from rackcodes.registry import build_code


@dataclass(frozen=True)
class Offer:
    name: str
    is_default: bool
    overhead: float
    racks_survived: int
    nodes_survived: int
    clusters_survived: int | None
    """Only in a store of several clusters."""
    cross_rack_repair: float | None
    """Bytes across racks per rebuilt byte, for one lost node in the worst slot."""


def router(bucket_codes: BucketCodes) -> APIRouter:
    routes = APIRouter()
    one_at_a_time = asyncio.Lock()

    @routes.get("/bucket-codes", response_model_exclude_none=True)
    async def get_bucket_codes() -> list[Offer]:
        """The default, and each preset that CreateBucket accepts here without an override."""
        offers: dict[str, Offer] = {}
        # The first answer for a topology builds every preset, and later ones find them built.
        async with one_at_a_time:
            for spec in (None, *(preset.name for preset in preset_figures())):
                with suppress(Invalid):
                    code = (await bucket_codes.fit(spec)).code
                    placer = bucket_codes.membership.placer
                    offer = await asyncio.to_thread(_offer, code, placer, spec is None)
                    offers.setdefault(code.name, offer)
        return list(offers.values())

    return routes


def _offer(code: Code, placer: Placer, is_default: bool) -> Offer:
    here = _figures(code)
    several = len(placer.topology.clusters) > 1
    return Offer(
        code.name,
        is_default,
        code.overhead,
        here.racks_survived,
        here.nodes_survived,
        clusters_survived_on(code, placer, here.racks_survived) if several else None,
        here.cross_rack_repair,
    )


@lru_cache(maxsize=64)
def _figures(code: Code) -> Figures:
    """Those of a preset that lies in its own shape are known already."""
    for preset in preset_figures():
        if preset.name == code.name and build_code(code.name).racks == code.racks:
            return preset
    return figures(code)
