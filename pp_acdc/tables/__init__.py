"""The net's tables: one declaration each, from which reading, checking and creating follow."""
