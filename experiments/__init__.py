"""Benchmarks and the paper's figures. Run them from the repository's root with `python -m`."""
