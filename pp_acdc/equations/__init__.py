"""Mismatches and their derivatives. Arrays only: no pandas, no pandapower."""
