"""What methods return, and every metric computed from it."""
