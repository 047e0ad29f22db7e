"""Cut the horizon into second-moment intervals (SMIs), and those into first-moment intervals (FMIs)."""

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.contract.grid import distinct
from qnats.errors import located
from qnats.kernels.fluid import Fluid
from qnats.results.summary import interval_edges

# An SMI should span the time over which a queue remembers its arrivals: some tens of customers where servers are
# few, and about a service time where they are many.
_CUSTOMERS, _SERVICE_TIMES = 18.0, 1.0
_MAX_SMIS = 5000
_FMIS = 8  # at least, in each SMI
_NO_FLOW = 1e-300


def choose_intervals(fluid: Fluid, fed: list[int], smi: float | None, fmi: float | None) -> tuple[Floats, Ints]:
    """The FMIs' edges, and which of them are the SMIs'. `fed` lists the nodes that other nodes feed."""
    horizon = fluid.times[-1]
    with located("smi"):
        smis = _natural_smis(fluid, fed) if smi is None else interval_edges(horizon, smi)
    if fmi is None:
        even = smis[:-1, None] + np.diff(smis)[:, None] * np.arange(_FMIS) / _FMIS
        edges = distinct(np.union1d(fluid.times, _opening_edges(fluid, smis[1] / _FMIS)), np.append(even, horizon))
    else:
        with located("fmi"):
            edges = distinct(interval_edges(horizon, fmi), smis)
    return edges, np.searchsorted(edges, smis)


def _natural_smis(fluid: Fluid, fed: list[int]) -> Floats:
    """Each SMI is one tick of a clock that runs at the pace of the typical fed node, and looks only backwards."""
    arrivals, service_rate = fluid.arrivals[fed], fluid.service_rate[fed]
    active = arrivals.any(axis=1)
    if not active.any():
        return fluid.times[[0, -1]]
    pace = 1 / (
        _CUSTOMERS / (arrivals[active] + _NO_FLOW)
        + _SERVICE_TIMES / (service_rate[active] + arrivals[active] / 1e4 + _NO_FLOW)
    )
    clock = np.append(0, np.cumsum(np.median(pace, axis=0) * np.diff(fluid.times)))
    tick = max(1.0, clock[-1] / _MAX_SMIS)
    # A remnant of under half a tick says too little about variance, and joins the SMI before it.
    inner = np.interp(np.arange(tick, clock[-1] - tick / 2, tick), clock, fluid.times)
    return distinct(inner, fluid.times[[0, -1]])


def _opening_edges(fluid: Fluid, longest: float) -> Floats:
    """Short FMIs that grow, since departures first pick up on the scale of one service time."""
    shortest = max(0.25 / (fluid.service_rate[:, 0].max() + _NO_FLOW), longest * 1e-4)
    edges = shortest * 1.5 ** np.arange(26) if shortest < longest else np.empty(0)
    return edges[edges < 2 * min(longest, np.diff(fluid.times).max(), fluid.times[-1] / 2)]
