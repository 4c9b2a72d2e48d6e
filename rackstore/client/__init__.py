"""The Python client.

It imports nothing of `services`, `coordinator` or `storagenode`, so a program that uses it may
have packages of its own by those names.
"""

from rackstore.client.access import CorsRule
from rackstore.client.objects import PIECE_BYTES, Client, Download, ObjectInfo

__all__ = ["PIECE_BYTES", "Client", "CorsRule", "Download", "ObjectInfo"]
