"""Slab models on disk: their format, their catalogue and building them."""
