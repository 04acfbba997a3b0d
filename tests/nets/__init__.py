"""The nets that several test modules use."""
