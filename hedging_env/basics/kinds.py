"""Registries of markets, payoffs and objectives, which also take instances of users' subclasses.

A checkpoint holds such an instance as its name and parameters, written like a call, and never as code.
"""

import ast
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from hedging_env.basics.checked import Kind
from hedging_env.basics.errors import InputError
from hedging_env.basics.registry import CUSTOM, Registry, Unsupplied

T = TypeVar("T")
K = TypeVar("K", bound=Kind)


def _parsed(saved: object) -> tuple[str, dict[str, Any]] | None:
    """The name and parameters of an instance that was saved. Only literals are read.

    >>> _parsed("custom:storms(chance=0.25, days=[1, 2])"), _parsed("custom:<lambda>")
    (('storms', {'chance': 0.25, 'days': [1, 2]}), None)
    """
    if isinstance(saved, str) and saved.startswith(CUSTOM) and "(" in saved:
        name, _, rest = saved.removeprefix(CUSTOM).partition("(")
        with suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            if isinstance(call := ast.parse(f"call({rest}", mode="eval").body, ast.Call) and not call.args:
                return name, {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    return None


class KindRegistry(Registry[T], Generic[T, K]):
    """A setting may also hold an instance of `base`. A class stands for its instance with the default parameters."""

    built_in: dict[str, type[K]]

    def __init__(self, kind: str, wrapper: type[T], base: type[K], wrap: Callable[[Any], T] | None = None) -> None:
        super().__init__(kind, wrapper, wrap)
        self.base = base

    def _coerce(self, candidate: Any) -> Any:
        instance = None if isinstance(candidate, str) else self.instance_of(candidate)
        return super()._coerce(candidate) if instance is None else instance

    def kind_of(self, choice: object) -> type[K] | None:
        """The built-in class that `choice` names, or None."""
        return self.built_in.get(choice) if isinstance(choice, str) else None

    def instance_of(self, choice: Any, **parameters: Any) -> K | None:
        """The user's instance that `choice` stands for, or None. Unlike a function, it must be supplied at once."""
        if isinstance(choice, str) and not self.is_missing(choice):
            choice = self.get(choice)
        elif (saved := _parsed(choice)) is not None:
            name, parameters = saved
            if not isinstance(entry := self._entries.get(name), self.base):
                Unsupplied(self.kind, name)()
            return entry.replace(**parameters)
        if isinstance(choice, type) and issubclass(choice, self.base):
            if inspect.isabstract(choice):
                raise InputError(f"{choice.__name__} needs the method {', '.join(sorted(choice.__abstractmethods__))}")
            return choice(**parameters)
        return choice if isinstance(choice, self.base) else None

    def saved_name(self, choice: Any) -> str:
        if (instance := self.instance_of(choice)) is None:
            return super().saved_name(choice)
        name = choice.removeprefix(CUSTOM).partition("(")[0] if isinstance(choice, str) else instance.name
        try:
            parameters = instance.model_dump(mode="json", exclude=set(instance.shared))
        except ValueError:
            raise InputError(f"the parameters of {name} must be numbers, text or lists, for files to hold") from None
        return f"{CUSTOM}{name}({', '.join(f'{key}={value!r}' for key, value in parameters.items())})"

    def restored(self, saved: object, given: Any) -> Any:
        """What a user has `given` again for a checkpoint. A class takes the parameters that were `saved`."""
        if (parsed := _parsed(saved)) is None:
            return given
        instance = self.instance_of(given, **parsed[1])
        if instance is None or self.saved_name(instance).partition("(")[2] != str(saved).partition("(")[2]:
            raise InputError(
                f"it was trained with the {self.kind} {str(saved).removeprefix(CUSTOM)}; give that class itself, which "
                "then takes these parameters"
            )
        return instance
