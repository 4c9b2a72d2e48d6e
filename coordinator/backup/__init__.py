"""The catalog kept in the store itself, as snapshots and a journal, and its recovery."""
