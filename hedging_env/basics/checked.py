"""The base of every class of checked values."""

import re
from functools import cache
from typing import Annotated, Any, ClassVar, Self, TypeVar, cast

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from hedging_env.basics.errors import InputError, unknown_name

P = TypeVar("P")

MAX_DAYS = 10_000

Price = Annotated[float, Field(ge=1e-6, le=1e9)]
Vol = Annotated[float, Field(ge=0.001, le=5)]
Cost = Annotated[float, Field(ge=0, lt=1)]
Days = Annotated[int, Field(ge=1, le=MAX_DAYS)]


class Checked(BaseModel):
    """Frozen, validated values. A bad one raises `InputError` with a one-line message."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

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
    def check_field(cls, name: str, value: Any) -> Any:
        """The value in its field's type. One that is wrong whatever the other fields are is refused."""
        try:
            return _adapter(cls, name).validate_python(value)
        except ValidationError as error:
            raise InputError(_describe({**error.errors()[0], "loc": (name,)})) from None

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some values changed."""
        return type(self)(**{**dict(self), **changes})


@cache
def _adapter(owner: type[Checked], name: str) -> TypeAdapter[Any]:
    return TypeAdapter(owner.model_fields[name].rebuild_annotation(), config={"allow_inf_nan": False})


def _describe(problem: Any) -> str:
    name = ".".join(map(str, problem["loc"]))
    if problem["type"] == "value_error":
        row = any(isinstance(part, int) for part in problem["loc"])
        return f"{name}: {problem['ctx']['error']}" if row else str(problem["ctx"]["error"])
    if problem["type"] == "missing":
        return f"{name} is missing"
    given, reason = problem["input"], problem["msg"].replace("Input", "it", 1)
    if problem["type"] == "float_parsing" and (share := re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*%\s*", str(given))):
        reason = f"give a plain number, which for {share[1]}% is {float(share[1]) / 100:g}"
    return f"{name}={given!r:.60} is not allowed: {reason}"


class Kind(Checked):
    """A market, payoff or objective. Its fields are its parameters, and those of a built-in one become settings.

    What only some can do is an optional part: a class to inherit from too, and a property that is None without it.
    """

    name: ClassVar[str]
    shared: ClassVar[tuple[str, ...]] = ()
    """The fields that are settings even in a user's subclass."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def __hash__(self) -> int:
        """Prices are cached by kind, and a user's parameter may be a list."""
        return hash(type(self))

    @classmethod
    def of(cls, settings: Any, /, **more: Any) -> Self:
        """This kind with its share of the settings, which have been checked already."""
        values = {name: getattr(settings, name) for name in cls.model_fields if name not in more}
        return cast(Self, cls.model_construct(**values, **more))

    @property
    def label(self) -> str:
        return self.name

    @property
    def is_custom(self) -> bool:
        """Whether it is a user's class or adapts a user's `definition`, so that its fields may not say all it does."""
        return "definition" in type(self).model_fields or not type(self).__module__.startswith("hedging_env.")

    def _part(self, part: type[P]) -> P | None:
        return self if isinstance(self, part) else None
