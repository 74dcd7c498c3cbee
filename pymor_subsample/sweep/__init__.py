"""From a ROM and many parameters to numbers: kernels, the one-by-one path, and pools."""
