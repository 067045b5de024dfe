"""Showing a training run as it goes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from agents.learning.bar import Bar
from agents.rules.baselines import baseline
from agents.storage.checkpoint import Validation
from hedging_env.basics.digits import figure
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike
from hedging_env.settings import Settings

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


class Progress(NamedTuple):
    """What a `progress` callback is told after each update. `updates` grows if training goes on."""

    update: int
    updates: int
    curve: list[Validation]
    baseline_mshe: float


Callback: TypeAlias = Callable[[Progress], None]


def _tensorboard_writer(folder: PathLike) -> "SummaryWriter":
    try:
        from torch.utils.tensorboard import SummaryWriter

        return SummaryWriter(str(folder))
    except ImportError:
        raise InputError("--tensorboard needs an extra: pip install '.[tensorboard]' in the project's folder") from None
    except OSError as error:
        raise InputError(f"cannot write TensorBoard logs to {folder}: {error.strerror}") from None


class _Display:
    """A bar, or in a log a line for each validation; and TensorBoard."""

    def __init__(self, baseline_name: str, bar: Bar, writer: "SummaryWriter | None", then: Callback | None) -> None:
        self._baseline_name, self._bar, self._writer, self._then = baseline_name, bar, writer, then
        self._n_shown, self._text = 0, ""

    def _show(self, point: Validation, progress: Progress) -> None:
        self._text = f"validation MSHE {figure(point.mshe)} ({self._baseline_name} {figure(progress.baseline_mshe)})"
        if not self._bar.is_drawn:
            self._bar.say(f"update {point.update:,}/{progress.updates:,}: {self._text}")
        if self._writer is not None:
            values = {"mshe": point.mshe, "objective": point.objective, "baseline": progress.baseline_mshe}
            for tag, value in values.items():
                self._writer.add_scalar(f"validation/{tag}", value, point.update)

    def __call__(self, progress: Progress) -> None:
        if len(progress.curve) < self._n_shown:  # a chain trains twice
            self._n_shown = 0
        for point in progress.curve[self._n_shown :]:
            self._show(point, progress)
        self._n_shown = len(progress.curve)
        self._bar.update(progress.update, progress.updates, self._text)
        if self._then is not None:
            self._then(progress)


@contextmanager
def shown(settings: Settings, progress: Callback | bool | None, tensorboard: PathLike | None) -> Iterator[Callback]:
    """The one callback that does what a user asked for with `progress` and `tensorboard`."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress={progress!r:.60} is not allowed; give True for a bar, or a function")
    with ExitStack() as stack:
        writer = None if tensorboard is None else stack.enter_context(closing(_tensorboard_writer(tensorboard)))
        bar = stack.enter_context(Bar(wanted=progress is True))
        yield _Display(baseline(settings)[0], bar, writer, progress if callable(progress) else None)
