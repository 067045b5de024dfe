"""Today's code against the record of release 0.1."""

import json
import operator
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import gymnasium as gym
import numpy as np
import pytest
import release_record as release

import agents
import hedging_env
import hedging_lab
from hedging_env import MARKETS, OBJECTIVES, PAYOFFS, Market, Payoff, Settings
from hedging_env.paths.sampling import replay

FOLDER = Path(__file__).parent / "data" / "release-0.1"
RECORD = json.loads((FOLDER / "record.json").read_text())


def loaded(stem):
    return release.load(FOLDER / f"{stem}.zip", re.sub("^(dtsoc|rl-qh|saved)-", "", stem))


@pytest.mark.parametrize("name", release.PROBLEMS)
def test_a_seed_gives_the_same_episodes(name):
    np.testing.assert_allclose(release.episodes(name), RECORD["episodes"][name], atol=2e-6)


@pytest.mark.parametrize("stem", RECORD["holdings"])
def test_saved_models_hold_the_same(stem):
    np.testing.assert_allclose(release.holdings(loaded(stem)), RECORD["holdings"][stem], atol=1e-7)


@pytest.mark.parametrize("stem", RECORD["scores"])
def test_saved_models_and_the_rules_score_the_same_and_train_on(stem):
    model = loaded(stem)
    found = release.scores(model)
    for name, expected in RECORD["scores"][stem].items():
        assert found[name] == pytest.approx(expected, rel=2e-5), name
    assert agents.resume(model, 4).manifest.updates == model.manifest.updates + 4


@pytest.mark.parametrize("name", release.SAVED)
def test_files_of_rlqh_save_unpickle_act_the_same_and_learn_on(name):
    path = FOLDER / f"saved-{name}.zip"
    np.testing.assert_allclose(release.actions(path, name), RECORD["actions"][name], atol=1e-5)
    model = agents.RLQH.load(path, gym.make(release.ID, settings=release.settings_of(name)))
    assert model.learn(200, reset_num_timesteps=False).num_timesteps == 600


def test_names_defaults_flags_and_json_keys_remain(cli, capsys):
    for package in (hedging_env, agents, hedging_lab):
        assert all(getattr(package, name) for name in RECORD["exports"][package.__name__])
    assert RECORD["settings"].items() <= Settings().to_json().items()
    for command, flags in RECORD["flags"].items():
        with pytest.raises(SystemExit):
            cli(command, "--help" if command in ("export", "study") else "--help-all")
        assert set(flags) - set(re.findall("--[a-z-]+", capsys.readouterr().out)) == set()
    result = hedging_lab.evaluate(paths=100, settings=Settings(days=4)).to_json()
    assert set(RECORD["json"]["top"]) <= set(result)
    assert set(RECORD["json"]["hedger"]) <= set(result["hedgers"]["whalley-wilmott"])


def test_built_in_definitions_still_take_settings_so_users_can_wrap_them():
    heston, asian = MARKETS.get("heston"), PAYOFFS.get("asian")
    market = Market(lambda settings, n, rng: heston.simulate(settings, n, rng), latent_vol=heston.latent_vol)
    payoff = Payoff(asian.amount, running=asian.running, greeks=asian.greeks)
    own, built_in = (
        gym.make(release.ID, days=4, xi=0.9, **kinds).reset(seed=0)[1]["premium"]
        for kinds in ({"market": market, "payoff": payoff}, {"market": "heston", "payoff": "asian"})
    )
    assert own == pytest.approx(built_in, abs=1e-5)
    assert OBJECTIVES.get("mean-std").risk(np.array([1.0, 3.0]), Settings(risk_weight=2)) == 4


def test_a_study_of_default_and_paper_recipes_keeps_its_cells_and_says_what_they_are(cli):
    shutil.copytree(FOLDER / "study", "old")
    status, out, err = cli("study", "old/study.toml", "--out", "old")
    assert (status, "4 done, 0 to run" in out) == (0, True)
    assert "'paper' was today's 'paper-literal'" in err
    assert "min-variance is missing" in Path("old/index.html").read_text()
    assert agents.load(FOLDER.parent / "format-1-rl-qh-paper.zip").manifest.preset == "paper-literal"


def test_a_users_payoff_keeps_a_name_that_a_built_in_got_later(tiny, tmp_path, monkeypatch):
    def cliquet(prices):
        return np.abs(prices[:, -1] - 100)

    tiny(Settings(payoff=cliquet, days=2)).save(tmp_path / "own.zip")
    with pytest.raises(hedging_env.InputError, match="'cliquet' is a user's own"):
        agents.load(tmp_path / "own.zip")
    for name in ("_entries", "built_in"):
        monkeypatch.setattr(PAYOFFS, name, dict(getattr(PAYOFFS, name)))
    PAYOFFS.register("cliquet", cliquet)
    for settings in (Settings(payoff="cliquet", days=2), agents.load(tmp_path / "own.zip").settings):
        assert replay(settings.problem, [[100, 95, 90]]).payoff == [10]
        assert settings.to_json()["payoff"] == "custom:cliquet"
    with pytest.raises(hedging_env.InputError, match="registered already"):
        PAYOFFS.register("cliquet", cliquet)


@pytest.mark.parametrize(
    ("payoff", "premium"), [("asian", 3.07856421), ("barrier", 1.00669802), ("knock-in", 3.48444839)]
)
def test_a_long_claim_is_priced_on_as_many_paths_as_in_release_0_3(payoff, premium):
    _, info = gym.make(release.ID, payoff=payoff, days=80, rebalance_days=20).reset(seed=0)
    assert info["premium"] == pytest.approx(premium, abs=1e-6)


def released_modules():
    """Those of `hedging_env` in release 0.2: every loose one, and one of each folder."""
    loose = "arrays black_scholes book calendar checked contracts doubts env episodes errors features files ledger"
    loose += " objectives observation pricing problem ranges registry rendering sampling scenario settings state terms"
    nested = "markets.history payoffs.base instruments.listing price_files.reader chain_files.positions"
    return [f"hedging_env.{name}" for name in f"{loose} vector {nested}".split()]


def test_a_released_module_name_gives_the_very_same_module_and_no_second_copy():
    for name in released_modules():
        module = import_module(name)
        assert module is sys.modules[module.__name__] is operator.attrgetter(name.partition(".")[2])(hedging_env)
        assert [each for each in sys.modules.values() if each is not module and file_of(each) == module.__file__] == []
    for missing in ("hedging_env.nothing", "hedging_env.markets.nothing"):
        with pytest.raises(ModuleNotFoundError):
            import_module(missing)


def file_of(module):
    return vars(module).get("__file__") if isinstance(module, ModuleType) else None


def test_a_released_name_works_as_the_first_import_and_in_a_pickle():
    code = "import pickle; print(pickle.loads(b'chedging_env.book\\nOrders\\n.')(rate=2).rate)"
    code += "; import hedging_env; print(hedging_env.sampling.MAX_PATH_STEPS > 0)"
    code += "; from hedging_env.markets import MARKETS; print(MARKETS is hedging_env.MARKETS)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["2.0", "True", "True"]


def test_a_file_of_rlqh_save_that_wraps_built_in_definitions_still_unpickles_and_learns():
    """Release 0.3 saved it, with Heston's and the Asian's functions in a `Market` and a `Payoff`."""
    model = agents.RLQH.load(FOLDER.parent / "saved-wrapped-0.3.zip")
    model.set_env(env := gym.make(release.ID, settings=model.settings))
    assert model.predict(env.reset(seed=0)[0])[0].item() == pytest.approx(0.41962588, abs=1e-5)
    assert model.learn(50, reset_num_timesteps=False).num_timesteps >= 450


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("hedging_env.settings.front_door", "Settings"),
        ("hedging_env.terms", "History"),
        ("agents.rlqh.policies", "RLQHPolicy"),
        ("hedging_lab.backtest", "Backtest"),
        ("hedging_lab.evaluation", "Evaluation"),
        ("hedging_lab.chains.contracts", "ChainBacktest"),
        ("hedging_lab.refitting", "walk_forward"),
    ],
)
def test_a_name_is_still_in_the_module_that_a_release_had_it_in(module, name):
    found = getattr(import_module(module), name)
    assert found is getattr(sys.modules[found.__module__], name)
