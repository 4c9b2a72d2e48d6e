"""Parameters worth trying on a topology of `clusters` clusters, `racks` racks in all, and
`nodes` nodes per rack. All are feasible, and small enough to build at once.
"""

from collections.abc import Iterator

_MAX_SYMBOLS = 1024
_MAX_NODES = 4
"""The most nodes of a rack that a placed code is tried on: α grows with them, and the rate not."""


def transpose(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    side = min(nodes, 8)
    if racks >= 2:
        for k_c in sorted({max(side // 2, 1), max(side - 1, 1), side}):
            yield f"n={2 * side},k={2 * k_c}"


def plane(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    for p in [p for p in (3, 2, 1) if p * p + p + 1 <= racks][:1]:
        for sub_code in _sub_codes(p * p + p + 1, p + 1, p + 1, p, min(nodes, _MAX_NODES)):
            yield f"p={p},{sub_code}"


def dcbd(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    b = min(racks, 4)
    if b >= 3:
        for sub_code in _sub_codes(b, (b - 1) ** 2, b - 1, b - 2, min(nodes, _MAX_NODES)):
            yield f"b={b},{sub_code}"


def resolvable(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    for kappa in [kappa for kappa in (5, 4, 3, 2) if kappa < racks and kappa <= nodes][:1]:
        b = kappa + 1
        yield f"kappa={kappa},rho=1,point=mbr,n={b},k={kappa},d={kappa}"
        k = kappa // 2 + 1
        if k < kappa:
            yield f"kappa={kappa},rho={b - k},point=msr,n={b},k={k},d={kappa}"


def partial_access(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    b, c = min(racks, 8), min(nodes, 5)
    for rho in (1, 2):
        if rho < b and c >= 2:
            yield f"b={b},c={c},rho={rho},k_c={c - 1},outer=sum-rank"


def local_plane(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    if 2 <= clusters <= 3 and racks // clusters >= 7:
        yield f"clusters={clusters},n=3,k=2,m={14 * (clusters - 1)}"


def local_mds(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    groups, b_l = min(clusters, 6), min(racks // max(clusters, 1), 5)
    if groups >= 2 and b_l >= 2:
        for c in sorted({1, min(nodes, 2)}):
            k = (b_l - 1) * c
            for m in sorted({k * (groups - 1), k * groups - c}):
                yield f"clusters={groups},b_l={b_l},n={b_l * c},k={k},m={m},outer=sum-rank"


def local_dcbd(clusters: int, racks: int, nodes: int) -> Iterator[str]:
    if 2 <= clusters <= 3 and racks // clusters >= 3 and nodes >= 2:
        for point, local_size in ("msr", 12), ("mbr", 18):
            size = local_size * (clusters - 1)
            yield f"clusters={clusters},b_l=3,point={point},n=4,k=2,d=2,m={size}"


def _sub_codes(racks: int, kappa: int, r: int, helping: int, nodes: int) -> Iterator[str]:
    """At each point, the least and the greatest k, with `helping` whole racks as helpers."""
    n, d = r * nodes, helping * nodes
    for point, most in ("msr", min(d // 2 + 1, d)), ("mbr", d):
        for k in sorted({r, most // r * r}) if most >= r else ():
            alpha = d if point == "mbr" else d - k + 1
            if racks * nodes * kappa * alpha <= _MAX_SYMBOLS:
                yield f"point={point},n={n},k={k},d={d}"
