"""Repairs measured by the store and by the kernel. Run it in a network namespace of its own.

python -m tests.support.loopback DIR
"""

import contextlib
import fcntl
import json
import socket
import struct
import sys
from pathlib import Path

from rackstore.local.store import LocalStore
from tests.support.stores import BY_HAND, MIB, chunks_of, noise, reset, wait_until, wipe

SIOCGIFFLAGS, SIOCSIFFLAGS, IFF_UP = 0x8913, 0x8914, 1
REQUEST = struct.Struct("16sH22x")
CASES = {
    "4x4": [("clustered", "node"), ("rs", "node"), ("rs-plain", "node"), ("clustered", "rack")],
    "7x2": [("bfr-plane-msr", "node")],
}


def loopback_bytes():
    (line,) = [line for line in Path("/proc/net/dev").read_text().splitlines() if " lo:" in line]
    return int(line.partition(":")[2].split()[0])


def measure(store, code, lost):
    client, data = store.client, noise(32 * MIB)
    client.make_bucket("data", code)
    client.put("data", "key", data)
    wipe(store, chunks_of(store, "data", "key")[0][lost])
    wait_until(lambda: client.status()["unshipped_commits"] == 0)
    before = loopback_bytes()
    repaired = client.repair()
    repaired["loopback_bytes"] = loopback_bytes() - before
    repaired["intact"] = client.get("data", "key") == data
    reset(store)
    return repaired


def set_up_namespace():
    with socket.socket() as control:
        _, flags = REQUEST.unpack(fcntl.ioctl(control, SIOCGIFFLAGS, REQUEST.pack(b"lo", 0)))
        if flags & IFF_UP:
            sys.exit("loopback is up already, so this is no network namespace of its own")
        fcntl.ioctl(control, SIOCSIFFLAGS, REQUEST.pack(b"lo", flags | IFF_UP))
    # When a receiver waits for the CPU, tail loss probes resend up to 64 KiB that was never lost.
    # On a very busy machine that adds a sixth to the count.
    with contextlib.suppress(OSError):
        Path("/proc/sys/net/ipv4/tcp_early_retrans").write_text("0")


def main(folder):
    set_up_namespace()
    results = {}
    for topology, cases in CASES.items():
        with LocalStore(folder / topology, "replica", topology, tuning=BY_HAND) as store:
            results |= {f"{code} {lost}": measure(store, code, lost) for code, lost in cases}
    print(json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
