"""Methods and labelled sections in, a table of scores out."""

from mmc.benchmark._run import run

__all__ = ["run"]
