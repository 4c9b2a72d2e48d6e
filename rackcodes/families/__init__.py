"""One module per code family. Each defines `FAMILY` or `FAMILIES`; see `rackcodes.family`."""
