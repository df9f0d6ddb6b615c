"""Optimisers. They see a function from genomes to scores, and no optics."""
