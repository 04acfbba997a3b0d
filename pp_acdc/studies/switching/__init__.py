"""Outages, taps and steps on one model. A step needs a model of its own only where the supply must be traced anew."""
