"""Writing measured tables into the docs, between `<!-- name -->` and `<!-- end -->`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hedging_env.files import write_text

DOCS = Path(__file__).parents[1] / "docs"


def publish(page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    table = "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
    print(table, flush=True)
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = block.subn(lambda match: match[1] + table + match[2], (DOCS / page).read_text(encoding="utf-8"))
    if found != 1:
        raise LookupError(f"docs/{page} has {found} places for the table {name!r}")
    write_text(DOCS / page, text)
