"""From symbolic expressions to compiled, cached SIMD kernels."""
