"""One queue of a network, as users describe it."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from qnats.curves.piecewise import Curve
from qnats.errors import QnatsError, TooLargeError, choices, located, shown
from qnats.model.arrivals import AnyArrivals
from qnats.model.functions import TimeFunction
from qnats.model.resolve import INFINITE, Resolver
from qnats.queues.source import Source
from qnats.queues.station import MAX_CUSTOMERS, NO_CAPACITY, Station
from qnats.validation import Frozen, FrozenDict, Model, Number, as_number, is_number


def _by_name(value: object) -> object:
    """Names are text, whatever the file or graph made of them."""
    if not isinstance(value, Mapping):
        raise QnatsError(f"expected names, each with its value after a colon, not {shown(value)}")
    named = {str(key): each for key, each in value.items()}
    if len(named) < len(value):
        twin = Counter(map(str, value)).most_common(1)[0][0]
        raise QnatsError(f"two names both read {shown(twin)} as text. Rename one")
    return named


def _as_count(value: Any) -> int:
    if not is_number(value) or not 0 <= as_number(value) < math.inf or value != int(value):
        raise QnatsError(f"{shown(value)} is not a number of customers. Write a whole number from 0 up")
    return int(value)


def _as_capacity(value: Any) -> int | None:
    return None if value is None or str(value).strip().lower() in INFINITE else _as_count(value)


ByName = BeforeValidator(_by_name)


class Node(Model):
    """A queue with exponential, first-come-first-served service."""

    rival_keys = (("service_rate", "service_time"), ("abandonment_rate", "patience"))

    servers: TimeFunction = 1
    """Servers on duty: whole numbers, which may be 0, or `inf`."""
    capacity: Annotated[int | None, PlainValidator(_as_capacity, json_schema_input_type=int | str | None)] = None
    """The most customers in the node, those in service included. Absent or `inf`: unlimited."""
    service_rate: TimeFunction | None = None
    """The rate at which one server finishes. Give this or `service_time`."""
    service_time: TimeFunction | None = None
    """The mean length of a service."""
    abandonment_rate: TimeFunction | None = None
    """The rate at which one waiting customer gives up and leaves the network."""
    patience: TimeFunction | None = None
    """The mean time that a customer will wait, in place of `abandonment_rate`."""
    initial: Annotated[int, BeforeValidator(_as_count)] = 0
    """Customers present at t = 0."""
    arrivals: AnyArrivals | None = None
    """Arrivals from outside the network."""
    routes: Annotated[dict[str, Annotated[Number, Field(ge=0, le=1 + 1e-9)]], ByName, Frozen] = Field(
        default_factory=FrozenDict
    )
    """The probability of each next node after service. What is left of 1 leaves the network."""
    fitter: Any = None
    """Decomposition only: the fitter for this node's arrivals, in place of the run's."""
    fitter_options: Annotated[dict[str, Any], Frozen] | None = None
    """The options of this node's fitter."""
    solver: Any = None
    """Decomposition only: the solver for this node, in place of the run's."""
    solver_options: Annotated[dict[str, Any], Frozen] | None = None
    """The options of this node's solver."""

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        if (self.service_rate is None) == (self.service_time is None):
            raise QnatsError("give exactly one of `service_rate` and `service_time`")
        if self.abandonment_rate is not None and self.patience is not None:
            raise QnatsError("`abandonment_rate` and `patience` say the same thing. Keep one")
        if self.capacity is not None and self.initial > self.capacity:
            raise QnatsError(f"{self.initial} is over the capacity of {self.capacity}. Lower it", ("initial",))
        if self.initial > MAX_CUSTOMERS:
            raise TooLargeError(f"{self.initial:,} is over the limit of {MAX_CUSTOMERS:,}. Lower it", ("initial",))
        if (total := math.fsum(self.routes.values())) > 1 + 1e-9:
            raise QnatsError(f"the probabilities sum to {total:.10g}. Lower them to a sum of at most 1", ("routes",))
        return self

    def station(self, name: str, indices: Mapping[str, int], resolver: Resolver) -> Station:
        for target in self.routes:
            if target not in indices:
                raise QnatsError(f"there is no node {shown(target)}. {choices(target, indices)}", ("routes",))
        total = max(math.fsum(self.routes.values()), 1)
        with located("servers"):
            servers = resolver.curve(self.servers, "servers")
        with located("arrivals"):
            source = self.arrivals.source(resolver) if self.arrivals else Source.silent(resolver.horizon)
        return Station(
            name=name,
            servers=servers,
            service_rate=self._rate(resolver, "service_rate", "service_time"),
            abandonment_rate=self._rate(resolver, "abandonment_rate", "patience"),
            capacity=NO_CAPACITY if self.capacity is None else min(self.capacity, NO_CAPACITY),
            initial=self.initial,
            source=source,
            self_loop=self.routes.get(name, 0) / total,
            routes=FrozenDict({indices[key]: p / total for key, p in self.routes.items() if key != name and p > 0}),
        )

    def _rate(self, resolver: Resolver, rate_key: str, mean_key: str) -> Curve:
        rate, mean = getattr(self, rate_key), getattr(self, mean_key)
        with located(rate_key if mean is None else mean_key):
            return resolver.curve(0 if rate is None else rate, "rate") if mean is None else resolver.reciprocal(mean)
