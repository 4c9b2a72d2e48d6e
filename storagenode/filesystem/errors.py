"""What an `OSError` is about: the process, the space left, or else the file or its disk."""

import errno

_OF_PROCESS = {errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS, errno.EAGAIN, errno.EBADF}
_OF_SPACE = {errno.ENOSPC, errno.EDQUOT}


def is_of_process(error: OSError) -> bool:
    """Such an error says nothing of the file or the disk."""
    return error.errno in _OF_PROCESS


def is_of_space(error: OSError) -> bool:
    return error.errno in _OF_SPACE


def explain(error: OSError, verb: str, path: str) -> str:
    """`path` stands in where the error names none, as those of open files do not."""
    named = error.filename if isinstance(error.filename, str) else path
    return f"cannot {verb} {named}: {error.strerror or error}"
