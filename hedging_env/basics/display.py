"""A result as a page of text for a terminal, or as HTML for a notebook. Users' text stays text in both."""

from collections.abc import Collection, Iterator, Sequence
from html import escape
from typing import NamedTuple

_WARNING = "border-left: 4px solid #D55E00; padding-left: .6em"
_NOTE = "font-size: .9em; opacity: .75"


class Table(NamedTuple):
    """A header and rows of text. The first `n_words` columns are words, and the others figures."""

    rows: Sequence[Sequence[str]]
    n_words: int = 1

    def lines(self) -> Iterator[str]:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        for row in self.rows:
            cells = enumerate(zip(row, widths, strict=True))
            yield "  ".join(cell.ljust(n) if at < self.n_words else cell.rjust(n) for at, (cell, n) in cells).rstrip()

    def _row(self, tag: str, cells: Sequence[str], weight: str) -> str:
        sides = ("left" if at < self.n_words else "right" for at in range(len(cells)))
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align: {side}; font-weight: {weight}">{escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
        )

    def html(self, bold: Collection[str] = ()) -> str:
        """The rows whose first cell is among `bold` stand out."""
        header, *rows = self.rows
        body = "".join(self._row("td", row, "bold" if row[0] in bold else "normal") for row in rows)
        return f"<table><thead>{self._row('th', header, 'bold')}</thead><tbody>{body}</tbody></table>"


class Page(NamedTuple):
    """Sentences and tables in order; an empty sentence is a gap. The rows named in `bold` are the reader's own."""

    parts: Sequence[str | Table]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    bold: Collection[str] = ()

    def text(self) -> str:
        lines: list[str] = []
        for part in self.parts:
            gap = [""] if lines and lines[-1] else []
            if isinstance(part, Table):
                lines += [*gap, *part.lines(), ""]
            else:
                lines += [part] if part else gap
        lines += (f"note: {each}" for each in self.notes)
        return "\n".join([*lines, *(f"warning: {each}" for each in self.warnings)]).rstrip()

    def html(self) -> str:
        """Warnings come first, where no one can miss them. The classes keep MathJax from reading "$" as its own."""
        parts = [f'<p style="{_WARNING}"><b>Warning:</b> {escape(each)}</p>' for each in self.warnings]
        for part in self.parts:
            if isinstance(part, Table):
                parts.append(part.html(self.bold))
            elif part:
                parts.append(f'<p style="margin: .3em 0">{escape(part)}</p>')
        parts += (f'<div style="{_NOTE}">Note: {escape(each)}</div>' for each in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def short_repr(summary: str, warnings: Sequence[str] = ()) -> str:
    """One line, which says if there are warnings to read."""
    count = f"; {len(warnings)} warning{'s' * (len(warnings) > 1)}, in .warnings" if warnings else ""
    return f"<{summary}{count}>"
