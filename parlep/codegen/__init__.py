"""From the source of a kernel to cached machine code that works on whole SIMD registers."""
