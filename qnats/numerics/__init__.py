"""Compiled kernels that only fill arrays, and the wrappers that check and pack their input."""
