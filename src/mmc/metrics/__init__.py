"""Scores of a clustering against true labels."""

from mmc.metrics._scores import ami, ari, f1

__all__ = ["ami", "ari", "f1"]
