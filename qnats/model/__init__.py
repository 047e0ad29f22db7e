"""What users write, and its resolution into stations."""
