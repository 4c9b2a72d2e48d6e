import pytest
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20

from rackcodes.codec.keystream import fill_with_keys


def keys(length):
    fill_with_keys(memoryview(room := bytearray(b"\xff" * length)))
    return bytes(room)


def test_a_seed_of_zeros_gives_the_first_vector_of_rfc_8439(monkeypatch):
    monkeypatch.setattr("secrets.token_bytes", bytes)
    assert keys(16).hex() == "76b8e0ada0f13d90405d6ae55386bd28"


@pytest.mark.parametrize("length", [1, 65_536, 200_003])
def test_the_keys_are_one_unbroken_stream_under_256_new_bits(length, monkeypatch):
    seeds = []

    def draw(size):
        seeds.append(bytes([len(seeds) + 1]) * size)
        return seeds[-1]

    monkeypatch.setattr("secrets.token_bytes", draw)
    drawn = [keys(length), keys(length)]
    streams = (Cipher(ChaCha20(seed, bytes(16)), None).encryptor() for seed in seeds)
    assert drawn == [stream.update(bytes(length)) for stream in streams]
    assert list(map(len, seeds)) == [32, 32]
