"""The fast evaluator of twisted stacks: blocks from slab models, with energies in the SIMD lanes."""
