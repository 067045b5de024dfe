"""The base of every settings class, and the parts that `Settings` nests."""

from datetime import date
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, TypeAdapter, ValidationError, model_validator

from hedging_env.errors import InputError, unknown_name


class Checked(BaseModel):
    """Frozen, validated values. A bad one raises `InputError` with a one-line message."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    def __init__(self, /, **values: Any) -> None:
        for name in values.keys() - type(self).model_fields.keys():
            raise unknown_name("setting", name, type(self).model_fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_describe(error.errors()[0])) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Stable-Baselines3 pickles settings. Fields added since then get their defaults."""
        defaults = {name: field.default for name, field in type(self).model_fields.items() if not field.is_required()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @classmethod
    def check_field(cls, name: str, value: Any) -> None:
        """Refuse a value that is wrong whatever the other fields are."""
        try:
            TypeAdapter(cls.model_fields[name].rebuild_annotation(), config={"allow_inf_nan": False}).validate_python(
                value
            )
        except ValidationError as error:
            raise InputError(_describe({**error.errors()[0], "loc": (name,)})) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        return type(self)(**{**dict(self), **changes})


def _describe(problem: Any) -> str:
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    name = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{name} is missing"
    return f"{name}={problem['input']!r:.60} is not allowed: {problem['msg'].replace('Input', 'it', 1)}"


class Leg(Checked):
    """One European option in a book."""

    payoff: Literal["call", "put", "digital"]
    strike: PositiveFloat
    quantity: float = 1.0


class History(Checked):
    """The daily returns that the "history" market resamples, and the dates they span."""

    first: date
    last: date
    log_returns: tuple[float, ...] = Field(min_length=2, repr=False)
    vol_source: Literal["fixed", "trailing", "implied"] = "fixed"
    quotes: tuple[PositiveFloat, ...] | None = Field(default=None, repr=False)
    """The public volatility known before each return, unless `vol_source` is "fixed"."""

    @model_validator(mode="after")
    def _one_quote_per_return(self) -> Self:
        if len(self.quotes or ()) != (0 if self.vol_source == "fixed" else len(self.log_returns)):
            raise InputError("history needs one quote per return, or none when vol_source is 'fixed'")
        return self

    def vol(self, days_per_year: float) -> float:
        """The sample's annual volatility."""
        return float(np.std(self.log_returns) * days_per_year**0.5)
