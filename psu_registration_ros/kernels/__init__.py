"""What the Numba kernels share. A kernel calls into another file only if that file is here."""
