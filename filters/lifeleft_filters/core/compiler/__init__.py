"""Compiling kernels and keeping their machine code. Kernels themselves need only `core.jit`."""
