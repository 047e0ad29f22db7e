"""What several methods share, above the kernels."""
