"""Showing a training run as it goes."""

from typing import TYPE_CHECKING, Any, Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from hedging_env.basics.errors import InputError
from hedging_lab.output import figure

if TYPE_CHECKING:
    from agents.learning import loop


def progress_bar() -> Progress:
    """A bar on stderr, which stays silent when that is not a terminal."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = BarColumn(20), MofNCompleteColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False)
    return Progress(*columns, console=console, disable=not console.is_terminal)


def _tensorboard_writer(folder: str) -> Any:
    try:
        from torch.utils.tensorboard import SummaryWriter

        return SummaryWriter(folder)
    except ImportError:
        raise InputError("--tensorboard needs an extra: pip install '.[tensorboard]' in the project's folder") from None
    except OSError as error:
        raise InputError(f"cannot write TensorBoard logs to {folder}: {error.strerror}") from None


class TrainingDisplay:
    """A `progress` callback: a bar in a terminal, a line per validation in a log, and TensorBoard."""

    def __init__(self, baseline: str, tensorboard: str | None) -> None:
        self._baseline, self._shown = baseline, 0
        self._writer = None if tensorboard is None else _tensorboard_writer(tensorboard)
        self._bar = progress_bar()
        self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
        if self._writer is not None:
            self._writer.close()

    def __call__(self, progress: "loop.Progress") -> None:
        self._bar.update(self._task, completed=progress.update, total=progress.updates)
        for point in progress.curve[self._shown * (len(progress.curve) >= self._shown) :]:  # a chain trains twice
            text = f"validation MSHE {figure(point.mshe)} ({self._baseline} {figure(progress.baseline_mshe)})"
            self._bar.update(self._task, description=text)
            if self._bar.disable:
                self._bar.console.print(f"update {point.update:,}/{progress.updates:,}: {text}")
            if self._writer is not None:
                for tag, value in (
                    ("mshe", point.mshe),
                    ("objective", point.objective),
                    ("baseline", progress.baseline_mshe),
                ):
                    self._writer.add_scalar(f"validation/{tag}", value, point.update)
        self._shown = len(progress.curve)
