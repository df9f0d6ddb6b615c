"""Poles, a slab's resonant model, and the coupling of such models."""
