"""Users' requests that set lifecycle rules."""

import asyncio

from services.logs import log
from simulator.oracle.expiry import Expiry
from simulator.play.api import Api
from simulator.play.timeline import NotPlayed
from simulator.scenario import Event

_RULES = "<LifecycleConfiguration>{}</LifecycleConfiguration>"
_RULE = (
    "<Rule><ID>{key}</ID><Status>Enabled</Status><Filter><Prefix>{key}</Prefix></Filter>"
    "<Expiration><Days>{days}</Days></Expiration><NoncurrentVersionExpiration>"
    "<NoncurrentDays>{days}</NoncurrentDays></NoncurrentVersionExpiration></Rule>"
)


class Lifecycle:
    def __init__(self, api: Api, expiry: Expiry) -> None:
        self._api, self._expiry, self._one_at_a_time = api, expiry, asyncio.Lock()

    async def expire(self, event: Event) -> None:
        """Add a rule to the bucket's others. No other key may begin with its key."""
        expiry, bucket = self._expiry, event.target.partition("/")[0]
        async with self._one_at_a_time:
            if event.target in expiry.days or not event.amount:
                raise NotPlayed
            expiry.days[event.target] = event.amount
            rules = "".join(
                _RULE.format(key=path.partition("/")[2], days=days)
                for path, days in expiry.days.items()
                if path.startswith(f"{bucket}/")
            )
            document = _RULES.format(rules).encode()
            answer = await self._api.ask("PUT", f"/{bucket}?lifecycle", document)
            log("rule set", path=event.target, status=answer.status)
            if answer.status == 200:
                expiry.in_force.append(event.target)
