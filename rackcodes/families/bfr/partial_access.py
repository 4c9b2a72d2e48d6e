"""Appendix A: a Gabidulin code across the racks, then an MDS code inside each.

It stores the most that any k_c nodes of any b − ρ racks can hold. A node is rebuilt from k_c of
its rack mates or, with its rack down, from a read of the other racks.
"""

from fractions import Fraction

from rackcodes.code import check_size
from rackcodes.components.mds import mds
from rackcodes.designs.design import Design
from rackcodes.errors import require
from rackcodes.families.bfr.concatenation import Concatenation, OuterKind
from rackcodes.families.bfr.placement import Placement
from rackcodes.families.bfr.quorums import other_racks
from rackcodes.families.bfr.scheme import Scheme
from rackcodes.family import Bound
from rackcodes.quorum import Quorum


def partial_access(*, b: int, c: int, rho: int, k_c: int, outer: OuterKind = "auto") -> Scheme:
    """b racks of c nodes."""
    require(1 <= rho < b, f"the code needs 1 ≤ ρ < b to outlive a rack, not b={b}, ρ={rho}")
    require(1 <= k_c <= c, f"the code needs 1 ≤ k_c ≤ c, not c={c}, k_c={k_c}")
    check_size(b * c, 1)
    rack = Placement(Design(1, ((0,),)), c, mds(c, k_c))
    whole = Concatenation(rack, b, k_c, (b - rho) * k_c)
    generator, code = whole.encode(outer)

    def helpers(lost: int) -> list[Quorum]:
        mates = tuple(slot for slot in whole.racks[lost // c] if slot != lost)
        far = Quorum.over(other_racks(whole.racks, lost), b - rho, k_c)
        return [Quorum.over([mates], 1, k_c), far] if k_c < c else [far]

    limit = Fraction((b - rho) * k_c * code.degree)
    bound = Bound("file size, k·α", limit, Fraction(generator.shape[1]))
    return Scheme(generator, code.degree, whole.racks, whole.reads, helpers, None, (bound,))
