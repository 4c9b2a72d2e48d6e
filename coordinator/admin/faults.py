"""Breaking nodes on purpose. The coordinator is not told the outcome: it has to find out."""

import asyncio
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from msgspec.structs import replace

from coordinator.audit.loss import Forecast, Loss
from coordinator.audit.survey import Surveyor
from coordinator.cluster.membership import Membership
from coordinator.cluster.roster import as_topology
from coordinator.data.inline import InlineBodies
from coordinator.errors import Conflict, NotFound, Unavailable
from services.clock import Clock
from services.config.topology import Node
from services.errors import NodeError
from services.http.client import Endpoint
from services.logs import log
from services.protocol import wire
from services.protocol.node_client import NodeClient

Mode = Literal["kill", "wipe", "freeze", "partition", "slow", "corrupt", "full", "lie"]

SLOW_SECONDS = 5
KEEPER_SECONDS = 60
RESTORE_SECONDS = 30
SURVEY_SECONDS = 10
PACK_SECONDS = 2


@dataclass(frozen=True)
class Fail:
    target: str
    mode: Mode = "kill"


@dataclass(frozen=True)
class Affected:
    nodes: list[str]


def router(
    membership: Membership,
    nodes: NodeClient,
    surveyor: Surveyor,
    forecast: Forecast,
    inline: InlineBodies,
    node_secret: str,
    clock: Clock,
) -> APIRouter:
    routes, injector = APIRouter(), _Injector(membership, nodes, node_secret, clock)

    @routes.get("/faults/loss")
    async def loss(target: Annotated[list[str], Query()]) -> Loss:
        """What wiping or corrupting these nodes, racks or clusters would destroy."""
        doomed = {node.id for each in target for node in injector.nodes(each)}
        await inline.pack_within(PACK_SECONDS)
        erased = {node for node in injector.wiped if not membership.members[node].answers}
        return await forecast.loss(doomed, erased, injector.harmed)

    @routes.post("/faults")
    async def fail(request: Fail) -> Affected:
        """Break a node, a rack or a cluster. Objects that are still inline are packed first."""
        await inline.pack_within(PACK_SECONDS)
        return await injector.fail(request.target, request.mode)

    @routes.delete("/faults/{target:path}")
    async def restore(target: str) -> Affected:
        """End its faults, and answer once its nodes serve again."""
        restored = await injector.restore(target)
        await surveyor.finish(restored.nodes, SURVEY_SECONDS)
        return restored

    return routes


class _Injector:
    def __init__(
        self, membership: Membership, client: NodeClient, secret: str, clock: Clock
    ) -> None:
        self._membership, self._client, self._secret = membership, client, secret
        self._clock = clock
        self._playing: dict[str, wire.Faults] = {}
        self.wiped: set[str] = set()
        """And not restored since."""
        self.harmed: set[str] = set()
        """Ever wiped or corrupted."""

    async def fail(self, target: str, mode: Mode) -> Affected:
        nodes, membership = self.nodes(target), self._membership
        ids = [node.id for node in nodes]
        log("fault", target=target, mode=mode)
        if mode in ("kill", "wipe", "freeze"):
            if unkept := [node.id for node in nodes if not node.keeper]:
                raise Conflict(f"cannot {mode} {', '.join(unkept)}: the topology gives no keeper")
            await asyncio.gather(*(self._ask_keeper(node, mode) for node in nodes))
        else:
            if down := [node for node in ids if not membership.members[node].answers]:
                raise Conflict(
                    f"restore {', '.join(down)} first: a node that is down cannot {mode}"
                )
            await asyncio.gather(*(self._play(node, mode, ids) for node in ids))
        if mode == "wipe":
            self.wiped.update(ids)
        if mode in ("wipe", "corrupt"):
            self.harmed.update(ids)
        if mode != "slow":
            await membership.greet(ids, seconds=1)
        return Affected(ids)

    async def restore(self, target: str) -> Affected:
        nodes = self.nodes(target)
        log("restore", target=target)
        await asyncio.gather(*map(self._restore, nodes))
        return Affected([node.id for node in nodes])

    async def _play(self, node: str, mode: Mode, together: list[str]) -> None:
        faults = self._playing.get(node, wire.Faults())
        faults = self._playing[node] = wire.Faults(
            delay_seconds=SLOW_SECONDS if mode == "slow" else faults.delay_seconds,
            island=together if mode == "partition" else faults.island,
            full=faults.full or mode == "full",
            lie=faults.lie or mode == "lie",
        )
        try:
            once = replace(faults, corrupt_chunks=2**31 if mode == "corrupt" else 0)
            await self._client.set_faults(node, once)
        except NodeError as error:
            raise Unavailable(f"node {node} did not take the fault: {error}") from None

    async def _restore(self, node: Node) -> None:
        if node.keeper:
            await self._ask_keeper(node, "start")
        self._playing.pop(node.id, None)
        self.wiped.discard(node.id)
        member, deadline = self._membership.members[node.id], self._clock.monotonic()
        deadline += RESTORE_SECONDS
        while True:
            try:
                await self._client.set_faults(node.id, wire.Faults())
                await self._membership.greet([node.id])
                cause = member.detail
                if member.prompt:
                    return
            except NodeError as error:
                cause = str(error)
            if self._clock.monotonic() > deadline:
                raise Unavailable(f"node {node.id} did not come back: {cause}")
            await asyncio.sleep(0.05)

    async def _ask_keeper(self, node: Node, action: str) -> None:
        if action in ("kill", "wipe"):
            self._playing.pop(node.id, None)
        headers = {"authorization": f"Bearer {self._secret}"}
        keeper = Endpoint(node.keeper, headers, self._client.tls)
        try:
            async with asyncio.timeout(KEEPER_SECONDS):
                reply = await keeper.request("POST", f"/v1/keeper/{node.id}/{action}")
        except OSError as error:
            raise Unavailable(
                f"cannot {action} node {node.id}: its keeper at {node.keeper} does not answer "
                f"({error.strerror or 'it timed out'}). If its container or machine is stopped, "
                "start that, as with `docker compose start`"
            ) from None
        finally:
            keeper.close()
        if reply.status != 204:
            cause = reply.body.decode(errors="replace").strip()[:500]
            raise Unavailable(f"the keeper could not {action} node {node.id}: {cause}")

    def nodes(self, target: str) -> list[Node]:
        rows = [member.row for member in self._membership.members.values()]
        if nodes := as_topology(rows).within(target):
            return nodes
        raise NotFound(f"there is no node, rack or cluster {target}")
