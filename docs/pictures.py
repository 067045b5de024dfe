"""`make pictures`: run each guide's examples as they are written, and draw its picture from what they made.

    python docs/pictures.py [GUIDE ...]

Each guide runs in an empty folder. What its commands print is shown, to be checked against the page.
"""

import base64
import html
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave

import agents
import hedging_lab
from hedging_env import Settings
from hedging_env.paths.sampling import simulate
from hedging_lab.report import note_plots, plots

DOCS = Path(__file__).resolve().parent
IMAGES = DOCS / "images" / "guides"

Names = dict[str, Any]
"""What a guide's Python has defined."""

Picture = Figure | np.ndarray | Path


def blocks_of(guide: str, languages: str) -> list[tuple[str, str]]:
    text = (DOCS / "guides" / f"{guide}.md").read_text(encoding="utf-8")
    return re.findall(rf"^```({languages})\n(.*?)^```$", text, re.M | re.S)


def run_in_a_shell(script: str) -> None:
    """Whatever it leaves running in the background is ended."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = subprocess.Popen(["bash", "-exc", script], env=os.environ | {"PATH": path}, start_new_session=True)
    try:
        if shell.wait():
            raise SystemExit(f"this failed:\n{script}")
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGTERM)


def run_examples(guide: str) -> Names:
    names: Names = {"__name__": "__main__"}
    for language, code in blocks_of(guide, "sh|console|python"):
        if language == "python":
            exec(code, names)
        else:
            run_in_a_shell(code if language == "sh" else "\n".join(re.findall(r"^\$ (.*)", code, re.M)))
    return names


def from_the_report(report: str, title: str) -> Callable[[Names], Path]:
    """The first of its figures whose title matches."""

    def picture(_: Names) -> Path:
        for tag in re.findall(r"<img [^>]+>", Path(report).read_text(encoding="utf-8")):
            if re.search(f'alt="{title}', html.unescape(tag)):
                (path := Path("figure.svg")).write_bytes(base64.b64decode(re.findall('base64,([^"]+)', tag)[0]))
                return path
        raise LookupError(f"{report} has no figure {title!r}")

    return picture


def asian_path(names: Names) -> Figure:
    settings = names["settings"]
    scenario = simulate(settings.problem, 1, np.random.default_rng(4))
    state, days = scenario.state(final=True), scenario.calendar.grid
    figure, axes = plots.canvas("One path of the Asian call", "day", "price")
    axes.plot(days, state.price, color="#444444", marker="o", markersize=3, label="price")
    axes.plot(days[1:], state.running[1:], color="#0072B2", label="its mean so far")
    axes.axhline(settings.strike, color="#777777", linestyle=":", label="strike")
    return plots.with_legend(figure)


def learning_curve(_: Names) -> Figure:
    return plots.learning_curve("ckpt", agents.load("ckpt.zip").manifest.model_dump(), ["ckpt"], with_delta=True)


def top_of_the_report(_: Names) -> Path:
    flags = "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1100,1000", "--screenshot=top.png"
    subprocess.run(["chromium", *flags, Path("report.html").resolve().as_uri()], check=True, capture_output=True)
    return Path("top.png")


def episode(_: Names) -> np.ndarray:
    env = gym.make("FinalQuadHedge-v0", market="sabr", cost=0.005, render_mode="rgb_array")
    env.reset(seed=0)
    while not env.step([0.5])[2]:
        pass
    return env.render()


def own_loop(names: Names) -> Figure:
    print(result := hedging_lab.evaluate({"mine": names["policy"]}, names["settings"]), result.scores["mine"])
    return result.plot()


def payoff_of_the_note(_: Names) -> Figure:
    return note_plots.payoff(Settings(**tomllib.loads(blocks_of("notes", "toml")[0][1])).problem.book.note)


def advice_by_price(_: Names) -> Figure:
    model, prices = agents.load("call.zip"), np.linspace(4270, 4380, 111)
    found = [agents.advise(model, price=each, strike=4300, days_left=12, holding=0.55) for each in prices]
    figure, axes = plots.canvas("The advice when we hold 0.55 shares", "price", "shares")
    axes.plot(prices, [each["target_holding"] for each in found], **plots.style("target holding", ["target holding"]))
    axes.plot(prices, [each["delta"] for each in found], **plots.style("delta", []))
    return plots.with_legend(figure)


def bands_of_the_account(_: Names) -> Figure:
    advice = hedging_lab.advise_book("account.csv", "today.csv", model="chain.zip", lot=100)
    figure, axes = plots.canvas("The three hedges of the account", "", "shares")
    hedges, targets = advice["hedges"], [each["target_holding"] for each in advice["hedges"].values()]
    lows, highs = (np.array([each[edge] for each in hedges.values()]) for edge in ("low", "high"))
    axes.vlines(range(len(hedges)), lows, highs, "#0072B2", linewidth=36, alpha=0.2)
    axes.plot(range(len(hedges)), targets, "o", color="#0072B2", label="target holding, in its band")
    axes.axhline(advice["holding"], color="#000000", linestyle=":", label="held now")
    axes.set(xlim=(-0.5, len(hedges) - 0.5), ylim=(0, 1.1 * highs.max()), xticks=range(len(hedges)), xticklabels=hedges)
    return plots.with_legend(figure)


PICTURES: dict[str, Callable[[Names], Picture]] = {
    "problem": asian_path,
    "training": learning_curve,
    "evaluation": top_of_the_report,
    "python": lambda _: Path("errors.png"),
    "environment": episode,
    "own-agents": lambda names: names["result"].plot(),
    "own-networks": own_loop,
    "books": from_the_report("book.html", "The book's gamma"),
    "term-sheets": from_the_report("note.html", "How it ends"),
    "notes": payoff_of_the_note,
    "underlyings": from_the_report("phoenix.html", "Day .* as SMALL moves"),
    "real-prices": from_the_report("spx.html", "Error over time"),
    "chains": from_the_report("chain.html", "Error over time"),
    "products": from_the_report("knock_out.html", "The book's gamma"),
    "one-position": advice_by_price,
    "advice": bands_of_the_account,
    "studies": lambda _: min(Path("results/study/figures").iterdir()),
    "extending": lambda names: names["result"].plot(),
}


def save(picture: Picture, guide: str) -> None:
    if isinstance(picture, Path):
        shutil.copy(picture, IMAGES / f"{guide}{picture.suffix}")
    elif isinstance(picture, Figure):
        plots.save(picture, IMAGES / f"{guide}.png", dpi=110)
    else:
        imsave(IMAGES / f"{guide}.png", picture)


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    for guide in sys.argv[1:] or PICTURES:
        print(f"== {guide}", flush=True)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("examples").symlink_to(DOCS.parent / "examples")
            save(PICTURES[guide](run_examples(guide)), guide)


if __name__ == "__main__":
    main()
