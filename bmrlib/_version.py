"""The version, which each release raises."""

__version__ = "0.3.0"
