"""Benchmarks. From the project's root: python -m benchmarks"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))  # for the reference networks and their scoring
