"""The file system as a node sees it: the calls that it makes, syncs, and kinds of error."""
