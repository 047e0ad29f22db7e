"""The forms that a function of time can take in a network."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import time
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator, model_validator

from qnats.errors import QnatsError, shown
from qnats.tables.keys import Table
from qnats.validation import Amount, Listed, Model, as_amount, is_number, plain

ClockText = BeforeValidator(lambda value: value.isoformat() if isinstance(value, time) else value)


class Steps(Model):
    """A schedule: `values[i]` applies from `times[i]` on."""

    times: Annotated[tuple[Annotated[Amount, ClockText], ...], Listed]
    """Increasing times, the first of them 0; or clock times such as `"08:00"`, which repeat daily."""
    values: Annotated[tuple[Amount, ...], Listed]
    """One value for each time. The last one lasts to the horizon, or to the end of the period."""
    period: Amount | None = None
    """The schedule repeats after this long."""
    interpolate: Literal["step", "linear"] = "step"
    """`linear` joins the values with straight lines."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.times) != len(self.values) or not self.times:
            raise QnatsError(
                f"there are {len(self.times)} times and {len(self.values)} values. Give one value per time"
            )
        return self


@dataclass(frozen=True)
class Rescaled:
    """scale × function(t)^power + offset: a user's callable after a what-if change."""

    function: Callable[[float], float]
    scale: float = 1.0
    offset: float = 0.0
    power: int = 1

    def __call__(self, t: float) -> float:
        return float(self.of_values(np.float64(self.function(t))))

    def of_values(self, values: Any) -> Any:
        return self.scale * values**self.power + self.offset


def is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


Function = float | str | Steps | Table | Callable[[float], float]


def as_function(value: Any) -> Function:
    if isinstance(value, Steps | Table):
        return value
    if isinstance(value, str) or is_number(value):
        return as_amount(value)
    if isinstance(value, Mapping):
        is_table = (
            "file" in value
            or "data" in value
            or not any(np.iterable(each) and not isinstance(each, str) for each in value.values())
        )
        return (Table if is_table else Steps).model_validate(value)
    if is_pandas(value):
        return Table(data=value)
    if callable(value):
        function: Callable[[float], float] = value
        return function
    raise QnatsError(
        f"{shown(value)} is not a function of time. Write a number, a formula in t, "
        "{times: [...], values: [...]} or {file: ...}"
    )


TimeFunction = Annotated[
    Function,
    PlainValidator(as_function, json_schema_input_type=float | str | Steps | Table),
    PlainSerializer(plain),
]
