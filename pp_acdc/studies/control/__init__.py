"""The net's controllers, run as an outer loop around the power flow."""
