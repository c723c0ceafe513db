"""Numba kernels: arrays in, arrays out. Private to fastcost; any release may change them."""
