"""Events that use a bucket's features, added to some scenarios.

Each draws from a stream of its own, so that a new one leaves the faults of every seed as they are.
"""

from random import Random

from simulator.scenario import BUCKETS, KEYS_PER_BUCKET, Event, Kind

VERSIONED_BUCKET, VERSIONED_KEYS = BUCKETS[-1], 2
USES_OF_VERSIONS = {Kind.PUT: 4, Kind.LOCK: 2, Kind.UNLOCK: 1, Kind.REMOVE_VERSION: 4}
RULES, DAYS = 5, 5
LIFECYCLE_SECONDS = 6
"""Within this time of a new day, the lease that lapsed is renewed and rules have acted."""


def versions(random: Random, events: list[Event]) -> list[Event]:
    """A bucket keeps versions, and some are locked and removed."""
    more = [Event(0.15, Kind.KEEP_VERSIONS, VERSIONED_BUCKET)]
    for near in random.sample(events, len(events) // 4):
        [kind] = random.choices(list(USES_OF_VERSIONS), list(USES_OF_VERSIONS.values()))
        at, key = _just_before(random, near), random.randrange(VERSIONED_KEYS)
        more.append(Event(at, kind, f"{VERSIONED_BUCKET}/{key}", amount=random.randrange(5000)))
    return more


def lifecycle(random: Random, events: list[Event]) -> list[Event]:
    """Some keys get a rule, at first or amid the faults. Days pass, and the buckets are listed."""
    paths = [f"{bucket}/{key}" for bucket in BUCKETS for key in range(KEYS_PER_BUCKET)]
    ruled = [f"{VERSIONED_BUCKET}/{key}" for key in range(VERSIONED_KEYS)]
    ruled += random.sample([path for path in paths if path not in ruled], RULES - len(ruled))
    more = []
    for path in ruled:
        at = random.choice([0.4, _just_before(random, random.choice(events))])
        more.append(Event(at, Kind.EXPIRE, path, amount=random.choice([1, 1, 2])))
    for near in random.sample(events, DAYS):
        at = _just_before(random, near)
        more.append(Event(at, Kind.DAYS, amount=1))
        more += [Event(round(at + LIFECYCLE_SECONDS, 3), Kind.LIST, bucket) for bucket in BUCKETS]
    return more


def _just_before(random: Random, event: Event) -> float:
    return round(max(1, event.at - random.uniform(0, 0.05)), 3)
