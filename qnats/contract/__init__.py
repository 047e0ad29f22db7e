"""The plugin contract: the five kinds of part, what passes between them, and their look-up by name."""
