"""Checked, immutable series, and arrays as users hold them."""
