"""Complex numbers in SIMD lanes, and the linear algebra on them that all kernels share."""
