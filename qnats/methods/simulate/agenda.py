"""The times at which things are due, as a tournament: entry i holds the earlier of entries 2 i and 2 i + 1.

Unlike a heap's, its updates have no branches to mispredict. A free leaf is infinite, and names the next free one.
"""

import numpy as np

from qnats.arrays import Record, Records
from qnats.kernels.compile import at, inlined
from qnats.methods.simulate.chance import NONE
from qnats.methods.simulate.world import OVERBOOKED

FIRST = 1


@inlined
def clear(agenda: Records, run: Record) -> None:
    for place in range(len(agenda)):
        agenda[place].time, agenda[place].who = np.inf, place + 1
    run.free_place = len(agenda) // 2


@inlined
def set_due(agenda: Records, customer: Record, run: Record, who: int, time: float) -> None:
    """Enter, move or, with an infinite time, remove a customer's one event."""
    place = customer.place
    if time == np.inf:
        if place == NONE:
            return
        customer.place, who, run.free_place = NONE, run.free_place, place
    elif place == NONE:
        if run.free_place == len(agenda):
            run.status = OVERBOOKED
            return
        customer.place = place = run.free_place
        run.free_place = agenda[at(place)].who
    agenda[at(place)].time, agenda[at(place)].who = time, who
    while place > FIRST:
        rival, place = agenda[at(place ^ 1)], place >> 1
        who += (rival.who - who) * (rival.time < time)
        time = min(time, rival.time)
        agenda[at(place)].time, agenda[at(place)].who = time, who
