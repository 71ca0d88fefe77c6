"""Reading files as people save them: bytes, then cells, then a layout, then numbers and dates."""

from bmrlib._reading.readers import read_prices, read_table

__all__ = ["read_prices", "read_table"]
