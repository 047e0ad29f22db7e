"""Simulate a network event by event, following each customer."""

import numpy as np
from numpy.random import Generator

from qnats.arrays import Record
from qnats.kernels.compile import at, flattened, inlined, kernel, leaf
from qnats.methods.simulate import customers
from qnats.methods.simulate.agenda import FIRST, clear, set_due
from qnats.methods.simulate.chance import NONE, amount, choose
from qnats.methods.simulate.clocks import done_at
from qnats.methods.simulate.customers import AFTER_ABANDONING, AFTER_SERVICE, AT_BACK, FROM_OUTSIDE
from qnats.methods.simulate.endings import AT_DEAD_NODES, EVERYWHERE, look_for_deadlock, write_off
from qnats.methods.simulate.sampling import take_sample
from qnats.methods.simulate.tally import Tally
from qnats.methods.simulate.world import END, FINE, OVERRUN, SAMPLE, WAITING, Schedule, World

_TAIL_FACTOR = 10  # past the horizon, customers are followed for about this many times the events before it
_PROBED_EVERY = 16  # replications, where probes only stand in


@kernel
def replicate(world: World, tally: Tally, schedule: Schedule, random: Generator, replications: int) -> None:
    """Add replications to the tally, unless the run's status stops being FINE."""
    run = world.run
    for number in range(replications):
        run.sends_probes = run.is_plain or number % _PROBED_EVERY == 0
        _begin(world, tally, random)
        events = _run(world, tally, schedule, random)
        tally.notes.events += events
        if run.status != FINE:
            return
        if run.followed:
            write_off(
                world,
                tally,
                schedule.times,
                EVERYWHERE,
                np.inf if world.agenda[FIRST].time == np.inf or run.is_deadlocked else run.t,
            )


@leaf
def _run(world: World, tally: Tally, schedule: Schedule, random: Generator) -> int:
    """Each turn finds the next thing to happen, lets the node that it frees take others, and moves its customer on."""
    run, entry, events, most_events, batch, origin = world.run, 0, 0, world.run.most_events, 0, NONE
    while run.status == FINE:
        change, event = schedule.changes[at(entry)], world.agenda[FIRST]
        who = target = opened = NONE
        why = AFTER_SERVICE
        if run.first_vacancy != NONE:
            who = customers.unblocked(world, tally)
            target = NONE if who == NONE else world.customers[who].bound_for
        elif batch:
            who, target, why, batch = customers.new_customer(world), origin, FROM_OUTSIDE, batch - 1
        elif change.node == END and (run.followed == 0 or event.time == np.inf or events > most_events):
            break
        elif event.time <= change.time:
            run.t, who, events = event.time, event.who, events + 1
            if events > most_events and change.node != END:
                run.status = OVERRUN
            if who < len(world.sources):
                origin, batch, who = world.sources[at(who)].stream, _source_moves(world, who, random), NONE
            elif world.customers[at(who)].state == WAITING:
                target, why = customers.abandon(world, tally, who, random), AFTER_ABANDONING
            else:
                target = choose(world.streams[at(world.customers[at(who)].stream)].routes, world.choices, random)
                who = NONE if customers.is_held_up(world, tally, who, target) else who
        else:
            run.t, entry = change.time, entry + 1
            if change.node == SAMPLE:
                _pass_sample(world, tally, schedule, random)
                if schedule.changes[at(entry)].node == END:
                    most_events = events + _TAIL_FACTOR * (events + run.first_unused) + run.tail_events
            else:
                if world.nodes[change.node].blocked:
                    look_for_deadlock(world, tally)
                customers.set_servers(world, tally, change.node, change.servers, random)
                opened = change.node
        kind = NONE
        if who != NONE:
            kind = world.streams[at(target if why == FROM_OUTSIDE else world.customers[at(who)].stream)].kind
            opened = NONE if why == FROM_OUTSIDE else _leave_node(world, tally, who, target, why)
        if opened != NONE:
            customers.fill_servers(world, tally, schedule.times, world.nodes[at(opened)], random)
        if who != NONE:
            customers.move(world, tally, who, kind, target, why, random)
    return events


@flattened
def _leave_node(world: World, tally: Tally, who: int, target: int, why: int) -> int:
    """Returns the node."""
    customer = world.customers[at(who)]
    stream, cell = world.streams[at(customer.stream)], tally.cells[at(world.run.cell), at(customer.stream)]
    stream.present -= 1
    if why == AFTER_SERVICE:
        cell.served += 1
        cell.rejoined += target == customer.stream
        customers.free_server(world, tally, customer, world.nodes[at(stream.node)])
    customers.note_vacancy(world, stream.node)
    return int(stream.node)


@leaf
def _begin(world: World, tally: Tally, random: Generator) -> None:
    run = world.run
    run.t, run.cell, run.followed, run.is_deadlocked, run.next_ticket, run.front_ticket = 0.0, 0, 0, False, 0, -1
    run.first_free, run.first_unused, run.first_vacancy = NONE, len(world.sources), NONE
    run.slowness = 1 / amount(run.demand, world.amounts, random) if run.demand.length else 1.0
    clear(world.agenda, run)
    for node in world.nodes:
        node.servers = node.waiting = node.held = node.overtime = node.blocked = node.has_vacancy = 0
        node.first_blocked = NONE
    for queue in world.queues:
        queue.head = queue.tail = NONE
        queue.probes.first = queue.probes.end = queue.probe_base
    for index in range(len(world.sources)):
        source, world.customers[index].place = world.sources[index], NONE
        source.phase = source.first_phase + choose(source.phases, world.choices, random)
        _await_source(world, index, source, random.random(), random)
    for index in range(len(world.streams)):
        world.streams[index].present = world.streams[index].initial
        for _ in range(world.streams[index].initial):
            who = customers.new_customer(world)
            world.customers[who].stream = index
            customers.join_queue(world, tally, who, AT_BACK, random)


@flattened
def _source_moves(world: World, index: int, random: Generator) -> int:
    """Returns how many arrive."""
    run, source = world.run, world.sources[at(index)]
    if run.t > run.horizon and (run.is_deadlocked or not run.arrivals_go_on):
        set_due(world.agenda, world.customers[at(index)], run, index, np.inf)
        return 0
    move = choose(world.groups[at(source.group)].moves, world.choices, random)
    source.phase = source.first_phase + (move >> 1)
    _await_source(world, index, source, 1.0, random)
    return choose(source.batch, world.choices, random) if move & 1 else 0


@inlined
def _await_source(world: World, index: int, source: Record, even_gap: float, random: Generator) -> None:
    """The groups of its phase race, each on its own clock."""
    first, phase = np.inf, world.phases[at(source.phase)]
    for number in range(phase.first, phase.end):
        group, gap = world.groups[at(number)], even_gap if source.is_even else random.standard_exponential()
        due = done_at(
            world.clocks[at(group.clock)],
            world.stretches,
            world.guides,
            world.run.t,
            gap * group.mean_amount * world.run.slowness,
        )
        if due < first:
            first, source.group = due, number
    set_due(world.agenda, world.customers[at(index)], world.run, index, first)


@flattened
def _pass_sample(world: World, tally: Tally, schedule: Schedule, random: Generator) -> None:
    run = world.run
    if not run.follows_stays:
        take_sample(world, tally, schedule, random)
    run.cell += 1
    if run.cell == len(schedule.times):
        look_for_deadlock(world, tally)
        write_off(world, tally, schedule.times, AT_DEAD_NODES, np.inf)
