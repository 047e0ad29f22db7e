"""Functions of time: formulas, their bounds, and piecewise polynomials."""
