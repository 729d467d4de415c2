"""The mathematics of tissue, on arrays. Nothing here sees an AnnData."""
