"""Network files and saved results."""
