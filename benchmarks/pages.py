"""Writing measured tables into `docs/results`, between `<!-- name -->` and `<!-- end -->`."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from hedging_env.basics.files import write_text
from hedging_lab.report.output import json_text

DOCS = Path(__file__).parents[1] / "docs"
RESULTS = DOCS / "results"


def publish(page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    table = "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
    print(table, flush=True)
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = block.subn(
        lambda match: f"{match[1]}\n{table}\n{match[2]}", (RESULTS / page).read_text(encoding="utf-8")
    )
    if found != 1:
        raise LookupError(f"docs/results/{page} has {found} places for the table {name!r}")
    write_text(RESULTS / page, text)


def remembered(folder: Path, name: str, work: Callable[[], Any]) -> Any:
    """The JSON result of `work`, kept in the results folder under `name`."""
    path = folder / (re.sub(r"[^\w.]+", "-", name) + ".json")
    if not path.exists():
        write_text(path, json_text({"result": work()}))
    return json.loads(path.read_text(encoding="utf-8"))["result"]


def ratio_of(scores: dict[str, Any], key: str) -> str:
    """With its interval, from JSON, where a missing one is None."""
    value, low, high = (scores[key + end] for end in ("", "_low", "_high"))
    return f"{value:.2f}" if low is None else f"{value:.2f} ({low:.2f} to {high:.2f})"
