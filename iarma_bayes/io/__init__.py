"""Files in: their formats, then the meaning of their columns, then cleaning."""
