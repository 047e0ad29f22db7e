"""Kernels of the covariance method. docs/covariance.md derives the equations and names their symbols."""
