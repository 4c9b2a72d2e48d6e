"""A package, so that its tests share one store, which stops when they end."""
