"""The exact method: the joint forward equations of the whole network."""
