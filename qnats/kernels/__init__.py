"""The compiled code that several methods share."""
