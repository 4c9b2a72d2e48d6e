"""The coordinator's port, as a user with the token reaches it."""

import json
from typing import Any

from services.logs import log
from simulator.oracle.findings import Rule, Violation
from simulator.world.exchange import Answer, Request
from simulator.world.network import COORDINATOR
from simulator.world.site import Site

USER = "user"
"""The process of the clients and the operator."""


class Api:
    def __init__(self, site: Site) -> None:
        self._network = site.network
        self._headers = {"host": "localhost", "authorization": f"Bearer {site.secrets.token}"}

    async def ask(
        self,
        method: str,
        target: str,
        body: bytes = b"",
        headers: dict[str, str] | None = None,
        cut_short: bool = False,
    ) -> Answer:
        """If the connection fails, the answer's status is 0."""
        request = Request(method, target, self._headers | (headers or {}), body, cut_short)
        try:
            answer = await self._network.ask(COORDINATOR, request)
        except ConnectionError:
            return Answer()
        if answer.status == 500:
            raise Violation(Rule.CRASH, f"{method} {target} got a 500: {answer.body.decode()}")
        return answer

    async def admin(self, method: str, route: str, body: object = None) -> Any:
        """The answer's JSON, or None if it failed."""
        answer = await self.admin_answer(method, route, body)
        return json.loads(answer.body) if answer.status == 200 else None

    async def admin_answer(self, method: str, route: str, body: object = None) -> Answer:
        content = b"" if body is None else json.dumps(body).encode()
        headers = {"content-type": "application/json"}
        answer = await self.ask(method, f"/_api/v1/{route}", content, headers)
        if method != "GET":
            log("answered", route=route, status=answer.status, body=answer.body.decode())
        return answer
