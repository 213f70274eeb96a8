"""Bytes of any container into a `Table`."""
