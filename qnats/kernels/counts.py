"""The running totals that every method keeps for each node: the columns of `NodeTrace.counts`."""

ARRIVED, LOST, SERVED, ABANDONED, PRESENT_TIME, BUSY_TIME = range(6)
COUNTS = 6
