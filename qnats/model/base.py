"""The base of every user-facing model: frozen, strict about keys, and raising `QnatsError`."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from qnats.errors import QnatsError, choices, shown


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _reworded(error, type(self)) from None

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        if isinstance(obj, cls):
            return obj
        if not isinstance(obj, Mapping):
            raise QnatsError(f"expected keys and values ({', '.join(cls.model_fields)}), not {shown(obj)}")
        return cls(**{str(key): value for key, value in obj.items()})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some fields changed, checked like a new one."""
        return type(self)(**{**self.given(), **(update or {})})

    def given(self) -> dict[str, Any]:
        """The fields that were set, in their documented order."""
        return {key: getattr(self, key) for key in type(self).model_fields if key in self.model_fields_set}


def _reworded(error: ValidationError, model: type[BaseModel]) -> QnatsError:
    # A misspelt key also leaves a required one missing, and is the better thing to report.
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place, cause = first["loc"], first.get("ctx", {}).get("error")
    if isinstance(cause, QnatsError):
        cause.place = (*place, *cause.place)
        return cause
    if first["type"] == "extra_forbidden":
        return QnatsError(f"unknown key {shown(place[-1])}. {choices(place[-1], model.model_fields)}", place[:-1])
    if first["type"] == "missing":
        return QnatsError(f"`{place[-1]}` is missing. Add it", place[:-1])
    expected = first["msg"].replace("Input should", "It must").removeprefix("Value error, ")
    return QnatsError(f"{shown(first['input'])} is not valid. {expected.replace('tuple', 'list')}", place)


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def as_number(value: Any) -> float:
    if not is_number(value):
        raise QnatsError(f"{shown(value)} is not a number. Write one such as 0.5")
    try:
        return value if type(value) is int and abs(value) < 2**53 else float(value)
    except OverflowError:
        raise QnatsError("the number is too large. Use one below 1e308") from None


def as_amount(value: object) -> float | str:
    return value if isinstance(value, str) else as_number(value)


def _listed(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else value


Number = Annotated[float, BeforeValidator(as_number)]
Amount = Annotated[float | str, PlainValidator(as_amount, json_schema_input_type=float | str)]
Listed = BeforeValidator(_listed)


def plain(value: Any) -> Any:
    """A model as the dictionaries and lists of a network file."""
    if isinstance(value, Model):
        return plain(value.given())
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    return value
