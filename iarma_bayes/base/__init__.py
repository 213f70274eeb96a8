"""Errors, atomic files and safe text: what every other layer may use."""
