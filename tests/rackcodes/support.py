"""Codes as the store has them."""

from functools import cache

from rackcodes import build_code, dump_code, load_code


@cache
def stored(spec):
    return load_code(dump_code(build_code(spec)))
