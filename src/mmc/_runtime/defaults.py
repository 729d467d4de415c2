"""Defaults that can be told from the same value when a caller types it."""


class Default(str):
    """Text that equals its value in every way but its type."""


SPATIAL = Default("spatial")
