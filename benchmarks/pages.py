"""Writing measured tables into the docs, between `<!-- name -->` and `<!-- end -->`."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from hedging_env.basics.files import write_text
from hedging_lab.output import json_text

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


def remembered(folder: Path, name: str, work: Callable[[], Any]) -> Any:
    """The JSON result of `work`, kept in the results folder under `name`."""
    path = folder / (re.sub(r"[^\w.]+", "-", name) + ".json")
    if not path.exists():
        write_text(path, json_text({"result": work()}))
    return json.loads(path.read_text(encoding="utf-8"))["result"]
