"""Seeded faults under load, against a model. `run.run_chaos` puts the parts together."""
