"""Switches and defaults that apply to the whole package."""

from dataclasses import dataclass


@dataclass(slots=True)
class Settings:
    """Switches that apply to the whole package.

    Attributes
    ----------
    progress
        Show a progress bar on work that lasts more than two seconds.
    """

    progress: bool = True


settings = Settings()


class Default(str):
    """A default argument, which its type tells from the same text typed by a caller."""


SPATIAL = Default("spatial")
