"""Everything that knows AnnData: it reads, checks and writes fields, and computes nothing.

What these functions return may share memory with the user's object: never write to it.
"""
