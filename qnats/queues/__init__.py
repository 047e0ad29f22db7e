"""A network in plain numbers, as every method reads it."""
