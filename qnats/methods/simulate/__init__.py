"""The simulate method: compiled, exact in time, and the same for a seed on any number of cores."""
