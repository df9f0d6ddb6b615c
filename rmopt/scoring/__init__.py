"""Designs to scores, with one file per route."""
