"""Choosing helpers so that their loads are as even as can be (an optimal semi-matching)."""

from collections.abc import Sequence


def share_out(options: Sequence[Sequence[int]], each: int = 1) -> list[list[int]]:
    """For every job, `each` different helpers out of its options, of which it has that many.

    No other choice gives the busiest helper less to do. Where the loads leave a choice, a job
    gets the helper that it lists first.
    """
    load = dict.fromkeys((helper for listed in options for helper in listed), 0)
    movable: dict[int, dict[int, None]] = {helper: {} for helper in load}
    chosen = [list(listed) if len(listed) == each else [] for listed in options]
    for forced in chosen:
        for helper in forced:
            load[helper] += 1

    def add_helper(job: int) -> None:
        """Load the idlest helper in reach, if need be by moving other jobs along a path to it."""
        least = min(load.values())
        reached: dict[int, tuple[int, int | None]] = {}
        frontier: list[tuple[int, int | None]] = [(job, None)]
        queued = {job}
        for mover, leaves in frontier:
            fresh = [h for h in options[mover] if h not in reached and h not in chosen[mover]]
            reached.update(dict.fromkeys(fresh, (mover, leaves)))
            if len(reached) == len(load) or any(load[helper] == least for helper in fresh):
                break
            for helper in fresh:
                frontier += [(other, helper) for other in movable[helper] if other not in queued]
                queued.update(movable[helper])
        helper = min(reached, key=load.__getitem__)
        load[helper] += 1
        while True:
            mover, leaves = reached[helper]
            chosen[mover].append(helper)
            movable[helper][mover] = None
            if leaves is None:
                return
            chosen[mover].remove(leaves)
            del movable[leaves][mover]
            helper = leaves

    for job in range(len(options)):
        while len(chosen[job]) < each:
            add_helper(job)
    return chosen
