"""The rows of one object and band into a series."""
