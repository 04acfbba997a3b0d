"""From a net's DataFrames to a model, and from a solution back to them, by the list of devices."""
