"""The version of QNATS."""

__version__ = "0.1.0"
