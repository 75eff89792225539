"""The version of pdefrf, which its packaging reads from here."""

__version__ = "0.1.0"
