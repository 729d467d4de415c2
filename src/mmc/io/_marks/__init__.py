"""Outlines and lists of cells, in and out, with one module for each program."""
