"""Which spots touch, and the regions, outlines, distances and contacts that follow."""
