"""A Fourier transform that is generated for the grid and the CPU, and calls the kernels while a line is in cache."""
