"""The checks that several test modules use."""
