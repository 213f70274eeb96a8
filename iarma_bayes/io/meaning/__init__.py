"""What the columns of a table mean, and which rows belong together."""
