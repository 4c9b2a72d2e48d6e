"""Reading a `design=` that may name a construction or spell out a user's own blocks."""

from rackcodes.designs.design import Design, parse_design
from rackcodes.errors import require


def own_design(text: str, *constructions: str) -> Design:
    """The blocks in `text`. A lone word is taken for a misspelt construction, and refused."""
    require(
        not text.replace("-", "_").isidentifier(),
        f"design must be {', '.join(constructions)} or a list of blocks, not {text[:40]!r}",
    )
    return parse_design(text)
