"""What the command line may change about a run."""

from dataclasses import dataclass

from benchmarks.load import LOADS, Load

STORES = ("Rackstore", "Swift", "SeaweedFS")


@dataclass(frozen=True)
class Options:
    loads: tuple[Load, ...] = LOADS
    stores: tuple[str, ...] = STORES
    rounds: int = 3
    write_seconds: float = 3
    read_seconds: float = 2
    """Of one round."""
    packing_seconds: float = 300
    settling_objects: int = 2000
    up: tuple[str, ...] = ()
    """More arguments for `rackstore up`."""
