"""Questions that take many analyses: checking, staffing and sweeps; and fitting a starter network to a table."""
