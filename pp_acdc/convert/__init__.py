"""Tables to a model of per-unit arrays."""
