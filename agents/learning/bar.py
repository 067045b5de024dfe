"""A progress bar for a terminal or a notebook. In a log it draws nothing."""

import sys
from html import escape
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn


class Bar:
    """A context manager that draws on stderr. One that is not `wanted` stays silent."""

    def __init__(self, wanted: bool = True) -> None:
        self._wanted = wanted
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._in_notebook = wanted and self._console.is_jupyter
        self._in_terminal = wanted and self._console.is_terminal and not self._in_notebook
        text = TextColumn("{task.description}", markup=False)
        columns = BarColumn(20), MofNCompleteColumn(), TimeRemainingColumn(), text
        self._progress = Progress(*columns, console=self._console, disable=not self._in_terminal)
        self._task = self._progress.add_task("starting", total=None)
        self._drawn: tuple[int, str] | None = None

    @property
    def is_drawn(self) -> bool:
        return self._in_terminal or self._in_notebook

    def __enter__(self) -> Self:
        if self._in_terminal:
            self._progress.start()
        if self._in_notebook:  # rich would need ipywidgets, which also leave nothing in a saved notebook
            from IPython.display import display

            self._output = display({"text/plain": "starting"}, raw=True, display_id=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._in_terminal:
            self._progress.stop()

    def update(self, done: int, total: int, text: str) -> None:
        self._progress.update(self._task, completed=done, total=total, description=text)
        percent = 100 * done // max(total, 1)
        if self._in_notebook and self._drawn != (percent, text):  # each drawing is a message to the browser
            self._drawn = percent, text
            words = f"{done:,}/{total:,} {text}"
            html = f'<progress value="{done}" max="{total}"></progress> {escape(words)}'
            self._output.update({"text/html": html, "text/plain": words}, raw=True)

    def report(self, done: int, total: int, text: str) -> None:
        """As `update`, but a log gets the text as a line."""
        self.update(done, total, text)
        if not self.is_drawn:
            self.say(text)

    def say(self, line: str) -> None:
        """Print a line, above the bar if there is one."""
        if self._in_terminal:
            self._console.print(line)
        elif self._wanted:
            print(line, file=sys.stderr, flush=True)
