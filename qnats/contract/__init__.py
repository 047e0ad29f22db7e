"""The plugin contract: the six kinds of part, what passes between them, and their look-up by name."""
