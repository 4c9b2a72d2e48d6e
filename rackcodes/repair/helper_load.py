"""Choosing helpers so that their loads are as even as can be (an optimal semi-matching)."""

from collections.abc import Sequence


def share_out(options: Sequence[Sequence[int]], counts: Sequence[int]) -> list[list[int]]:
    """For every job, its count of different helpers out of its options, which are enough.

    No other choice gives the busiest helper less to do. Where the loads leave a choice, a job
    gets the helper that it lists first.
    """
    if len(options) == 1:
        return [list(options[0][: counts[0]])]
    load = dict.fromkeys((helper for listed in options for helper in listed), 0)
    movable: dict[int, dict[int, None]] = {helper: {} for helper in load}
    chosen = [list(each) if len(each) == n else [] for each, n in zip(options, counts, strict=True)]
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

    for job, count in enumerate(counts):
        while len(chosen[job]) < count:
            add_helper(job)
    return chosen
