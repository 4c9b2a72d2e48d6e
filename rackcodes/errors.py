"""What the library raises. Every message names the condition that was broken."""


class CodeError(ValueError):
    """A code cannot be built, parsed or used as asked."""


class DoesNotFit(CodeError):
    """A topology cannot hold a code. The message names the shape that it needs."""


class Unrecoverable(CodeError):
    """The chunks at hand do not determine the symbols that were asked for."""


def require(condition: object, message: str) -> None:
    """Raise `CodeError(message)` unless `condition` holds."""
    if not condition:
        raise CodeError(message)
