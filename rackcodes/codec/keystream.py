"""A secure code's keys: the stream of ChaCha20, under a seed that the system draws each time.

The system's own source is slower than all the rest of encoding together.
"""

import secrets

SEED_BYTES = 32
_PIECE_BYTES = 64 * 1024
"""Zeros are enciphered in pieces, which stay in the cache and let other threads run between."""


def fill_with_keys(room: memoryview) -> None:
    """The seed is used once and kept nowhere, so the counter and the nonce can start at 0."""
    # It takes memory and time to load, and most stores have no secure code.
    from cryptography.hazmat.primitives.ciphers import Cipher
    from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20

    stream = Cipher(ChaCha20(secrets.token_bytes(SEED_BYTES), bytes(16)), None).encryptor()
    zeros = memoryview(bytes(min(len(room), _PIECE_BYTES)))
    for at in range(0, len(room), _PIECE_BYTES):
        piece = room[at : at + _PIECE_BYTES]
        stream.update_into(zeros[: len(piece)], piece)
