"""Copy the manual to `build/docs` for the site's generator.

Each notebook becomes Markdown with its saved outputs, and the reference gets its table of settings. Equations become
MathML, which browsers set with no script and no network.
"""

import re
import shutil
from pathlib import Path

from latex2mathml.converter import convert
from nbconvert import MarkdownExporter
from nbconvert.writers import FilesWriter

from hedging_env import Settings

DOCS = Path(__file__).parent
STAGE = DOCS.parent / "build" / "docs"


def every_setting() -> str:
    rows = (
        f"| `{name}` | `{field.default!r}` | {field.description} |" for name, field in Settings.model_fields.items()
    )
    return "\n".join(["| setting | default | meaning |", "|---|---|---|", *rows])


def typeset(text: str) -> str:
    """Code keeps its dollar signs."""

    def written(match: re.Match[str]) -> str:
        if match["block"]:
            return f"<div class=equation>{convert(match['block'], display='block')}</div>"
        return f"<span>{convert(match['inline'])}</span>" if match["inline"] else match[0]

    code, equations = r"^```.*?^```$|`[^`\n]+`", r"^\$\$\n(?P<block>.*?)\n\$\$$|\$(?P<inline>[^$\n]+)\$"
    return re.sub(f"{code}|{equations}", written, text, flags=re.M | re.S)


def main() -> None:
    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.copytree(DOCS, STAGE, ignore=shutil.ignore_patterns("*.py", "*.ipynb", "output", ".*"))
    for page in STAGE.rglob("*.md"):
        text = page.read_text(encoding="utf-8").replace(".ipynb)", ".md)")
        if page.parent.name in ("guides", "methods", "results"):
            text = typeset(text)
        if page.parent.name == "results":  # their tables need the width
            text = "---\nhide: [toc]\n---\n" + text
        page.write_text(text.replace("<!-- every setting -->", every_setting()), encoding="utf-8")
    for notebook in DOCS.glob("tutorials/*.ipynb"):
        text, resources = MarkdownExporter().from_filename(str(notebook), {"unique_key": notebook.stem})
        FilesWriter(build_directory=str(STAGE / "tutorials")).write(text, resources, notebook.stem)


if __name__ == "__main__":
    main()
