import hashlib
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from quick import evaluate

import agents
from agents.rules.deltas import Delta
from hedging_env import Settings
from hedging_lab import write_report

PROBLEM = Settings(days=10, cost=0.01)


class Biased(Delta):
    def shares(self, state):
        return super().shares(state) - 0.35


class Backwards(Delta):
    def shares(self, state):
        return 1 - super().shares(state)


def report_on(hedger, tmp_path, **options):
    about = write_report(evaluate({"model": hedger}, paths=3000, **options), tmp_path / "r.html")["subjects"]["model"]
    return about, (tmp_path / "r.html").read_text()


def test_a_good_model_is_called_good_and_its_critics_are_checked(checkpoints, tmp_path):
    about, page = report_on(agents.load(checkpoints["rl-qh"]), tmp_path)
    assert re.search("model beats the best classical hedger, (whalley-wilmott|leland-band|min-variance)", page)
    assert sum(part["share"] for part in about["error_sources"].values()) == pytest.approx(1)
    assert {cell["kind"] for cell in about["stress"]} == {"volatility", "drift", "cost", "market"}
    np.testing.assert_allclose(about["critics"]["q"], about["critics"]["realised_q"], atol=0.2)
    np.testing.assert_allclose(about["critics"]["k"], about["critics"]["realised_k"], rtol=0.2)


def test_an_untrained_network_is_called_bad(tiny, tmp_path):
    def stop(progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        tiny(Settings(days=10), "rl-qh", preset="paper", progress=stop)
    about, page = report_on(stopped.value.hedger, tmp_path)
    assert about["verdict"]["outcome"] == "loses"
    for words in ("does not beat", "far from the exact optimum", "untrained"):
        assert words in page


@pytest.mark.parametrize(
    ("kind", "words"), [(Biased, ["is biased", "below delta", "out of bounds"]), (Backwards, ["not monotone in the"])]
)
def test_a_bad_rule_is_called_bad_for_the_right_reason(tmp_path, kind, words):
    about, page = report_on(kind(PROBLEM), tmp_path, optimum=False)
    assert about["verdict"]["outcome"] == "loses"
    assert [each for each in words if each not in page] == []


def test_a_copy_of_the_best_rule_ties_with_it_in_every_stress(tmp_path):
    rules = evaluate(settings=PROBLEM, paths=3000, optimum=False)
    about, _ = report_on(rules.hedgers[rules.best_classical], tmp_path, optimum=False)
    assert about["verdict"]["outcome"] == "unclear"
    assert {cell["ratio"] for cell in about["stress"]} == {1}
    by_cost = [cell["mshe"] for cell in about["stress"] if cell["kind"] == "cost"]
    assert by_cost == sorted(set(by_cost))


@pytest.mark.parametrize(
    "changes",
    [
        {"market": "sabr", "option_days": 9, "objective": "mean-std"},
        {"payoff": "lookback", "features": ["realised-vol"]},
        {"payoff": lambda prices: prices[:, -1] ** 2 / 200, "days": 1},
    ],
)
def test_other_products_get_a_whole_report(tiny, tmp_path, changes):
    about, page = report_on(tiny(Settings(**{"days": 4} | changes), "rl-qh"), tmp_path)
    assert "no exact optimum" in page
    assert all(np.isfinite(view["holding"]).all() for view in about["policy"])
    assert all(np.isfinite(cell["ratio"]) for cell in about["stress"])


def test_the_page_opens_offline_and_a_file_name_stays_text(cli, checkpoints):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    name = "_<script>alert($1$)<img src=x>"
    shutil.copy(checkpoints["dtsoc"], f"{name}.zip")
    assert cli("evaluate", "--model", f"{name}.zip", "--paths", 2000, "--report", "r.html", "--json", "r.json")[0] == 0
    summary = json.loads(Path("r.json").read_text())["report"]["subjects"][name]["verdict"]["summary"]
    url, events = Path("r.html").resolve().as_uri(), []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(str(event)))
        page.on("request", lambda request: request.url.startswith((url, "data:")) or events.append(request.url))
        for width in (1200, 360):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(url)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length") == 11
        assert page.evaluate("document.scripts.length") == 0
        text = page.inner_text("body")
    assert events == []
    assert summary.startswith(name)
    assert summary in text
    assert hashlib.sha256(checkpoints["dtsoc"].read_bytes()).hexdigest() in text
