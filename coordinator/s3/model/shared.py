"""What the rows of several families of operations have in common."""

from coordinator.namespace.checksums import ALGORITHMS

CHECKSUMS = " ".join(f"x-amz-checksum-{algorithm.lower()}" for algorithm in ALGORITHMS)
FRAMING = "content-length content-md5 x-amz-decoded-content-length x-amz-trailer"
BODY = f"{FRAMING} {CHECKSUMS} x-amz-sdk-checksum-algorithm x-amz-checksum-algorithm"
