"""Waits, computed from the queue that arrivals find."""
