"""Everything that knows AnnData. It reads an object into typed values, and writes results back.

Start at `tissue.py`. Nothing here warns: what had to be assumed is kept in the values, and
`mmc._diagnostics` tells the user. The values may share memory with the object: never write to them.
"""
