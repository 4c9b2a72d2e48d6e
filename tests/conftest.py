"""What holds for every test: nothing of the developer's own stores or accounts is in reach."""

import os

for name in ("ENDPOINT", "TOKEN", "DIR", "DATABASE", "TLS_CA"):
    os.environ.pop(f"RACKSTORE_{name}", None)
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    OPENBLAS_NUM_THREADS="1",
    OMP_NUM_THREADS="1",
)
