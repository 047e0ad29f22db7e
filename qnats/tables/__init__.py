"""Read tables as people save them. Nothing here knows about networks."""
