"""What a simulation's customers met at a node, as running totals from which any interval is summarized."""

from dataclasses import dataclass

import numpy as np

from qnats.arrays import Floats
from qnats.results.interpolation import Cells

# Waits and their outcomes are entered at the time of admission.
ENTRIES = (
    "arrivals",
    "lost",
    "served",
    "abandoned",
    "delayed",
    "waited",
    "gave_up",
    "in_time",
    "endless",
    "waiting_time",
    "held_time",
    "overtime",
    "blocked_time",
)


@dataclass(frozen=True, eq=False)
class Ledger:
    totals: Floats
    """[entry, sample], per replication."""
    deviations: Floats
    """[group, entry, sample]: the same for each of some groups of replications, less `totals`."""

    def between(self, times: Floats, edges: Floats) -> dict[str, Floats]:
        """Each entry's rise between each two edges."""
        cells = Cells.of(times)
        return dict(
            zip(ENTRIES, np.maximum(np.diff(cells.totals(self.totals, *cells.locate(edges))[0]), 0), strict=True)
        )

    def without_each_group(self) -> list["Ledger"]:
        """For the jackknife."""
        return [
            Ledger(self.totals - each / (len(self.deviations) - 1), self.deviations[:0]) for each in self.deviations
        ]
