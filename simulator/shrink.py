"""Making a failing scenario short, by leaving out whatever it still fails without."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from simulator.play.run import Result
from simulator.scenario import Event, Scenario

MAX_PLAYS = 200
SHORT_GAP_SECONDS = 3.0


def shrink(failure: Result, play: Callable[[Scenario], Result], plays: int = MAX_PLAYS) -> Result:
    """The shortest scenario found that breaks the same rule, within a number of plays."""
    search = _Search(failure, play, plays)
    search.attempt(search.events[: failure.events_begun])
    for kind in dict.fromkeys(event.kind for event in search.events):
        search.attempt(tuple(event for event in search.events if event.kind is not kind))
    for size in _halves(len(search.events)):
        for start in reversed(range(0, len(search.events), size)):
            search.attempt(search.events[:start] + search.events[start + size :])
    search.attempt(_with_short_gaps(search.events))
    return search.best


@dataclass
class _Search:
    best: Result
    play: Callable[[Scenario], Result]
    plays_left: int

    @property
    def events(self) -> tuple[Event, ...]:
        return self.best.scenario.events

    def attempt(self, events: tuple[Event, ...]) -> None:
        if self.plays_left and events != self.events:
            self.plays_left -= 1
            if (result := self.play(self.best.scenario.with_events(events))).rule is self.best.rule:
                self.best = result


def _halves(count: int) -> Iterator[int]:
    while count > 1:
        count = (count + 1) // 2
        yield count


def _with_short_gaps(events: tuple[Event, ...]) -> tuple[Event, ...]:
    moved, last, saved = [], 0.0, 0.0
    for event in events:
        saved += max(0, event.at - last - SHORT_GAP_SECONDS)
        last = event.at
        moved.append(replace(event, at=round(event.at - saved, 3)))
    return tuple(moved)
