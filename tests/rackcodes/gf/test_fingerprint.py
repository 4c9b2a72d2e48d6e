import numpy as np
import pytest

from rackcodes.gf.draw import draw
from rackcodes.gf.field import MUL
from rackcodes.gf.fingerprint import fingerprint


def print_of(symbol):
    return np.frombuffer(fingerprint(symbol), np.uint8)


@pytest.mark.parametrize("length", [1, 511, 512, 513, 300_001])
def test_it_is_linear(length):
    x, y = draw("symbols", 2, length)
    assert print_of(x).any()
    assert np.array_equal(print_of(MUL[87][x] ^ y), MUL[87][print_of(x)] ^ print_of(y))


def test_it_depends_on_position():
    places = [0, 1, 511, 512, 1024, 131_071, 131_072, 262_144, 299_999]
    prints = {fingerprint(np.eye(1, 300_000, at, dtype=np.uint8)[0]) for at in places}
    assert len(prints - {bytes(32)}) == len(places)


def test_the_stored_format_does_not_change():
    assert fingerprint(draw("pinned", 1, 200_000).tobytes()).hex() == (
        "eead2ef0b726f7b69ef3ba6dac93602aa67d53b6af6f0b10b15de161384db2d0"
    )
