"""The base of everything that is saved as state."""

from msgspec import Struct


class Record(Struct, array_like=True, forbid_unknown_fields=True):
    """Fields are saved by position, never by name. An unknown or absent one is an error."""
