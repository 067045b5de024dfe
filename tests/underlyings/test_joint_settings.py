"""How underlyings are written down, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest

from hedging_env import DoubtWarning, InputError, Settings, read_settings
from hedging_env.parts.markets.lognormal import BlackScholes
from hedging_env.settings.plausibility import warnings_about
from hedging_lab.studies.keys import key_of

THREE = {"underlyings": {"A": {}, "B": {"vol": 0.3}, "C": {"market": "heston", "xi": 1}}, "on": "worst"}
MATRIX = [[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]]


@pytest.mark.parametrize(
    "correlation",
    [
        np.array(MATRIX),
        {"A": {"B": 0.5}, "C": {"B": -0.1, "A": 0.2}},
        pd.DataFrame(MATRIX, list("ABC"), list("ABC")).iloc[::-1, ::-1],
    ],
)
def test_a_correlation_is_a_matrix_or_pairs_in_any_order(correlation):
    settings = Settings(**THREE, correlation=correlation)
    np.testing.assert_allclose(settings.problem.underlyings.correlation, MATRIX)
    assert Settings(**settings.to_json()) == pickle.loads(pickle.dumps(settings)) == settings
    assert hash(Settings(**settings.to_json())) == hash(settings)


def test_the_shared_settings_are_each_tables_defaults():
    settings = Settings(**THREE, correlation=0, vol=0.1, cost=0.002, kappa=3)
    parts = settings.problem.by_underlying
    assert [each.market.vol for each in parts.values()] == [0.1, 0.3, 0.1]
    assert (parts["C"].market.kappa, parts["C"].market.xi, parts["B"].cost) == (3, 1, 0.002)
    assert settings.ignored() == []


def test_the_order_of_the_underlyings_makes_another_problem():
    first, second = (Settings(underlyings={name: {} for name in names}, on="spread") for names in ("AB", "BA"))
    assert first != second
    assert key_of(None, {"settings": first.to_json()}) != key_of(None, {"settings": second.to_json()})


def test_a_spread_is_struck_at_0_however_it_came_about():
    assert Settings(**THREE).replace(on="spread").strike == 0
    assert Settings(**THREE | {"on": "spread"}, strike_defaults_to_spot=True).replace(on="best").strike == 100


class Crashing(BlackScholes):
    def simulate(self, calendar, terms, n_paths, rng):
        return super().simulate(calendar, terms, n_paths, rng).prices * 0.9 ** np.arange(calendar.n_steps + 1)


def stock(name, **more):
    return {"kind": "stock", "underlying": name, **more}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"correlation": -0.6}, "not positive semidefinite .* at least -0.5"),
        ({"correlation": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "not positive semidefinite"),
        ({"correlation": [[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]}, "must be symmetric"),
        ({"correlation": np.eye(3) / 25}, "ones on its diagonal"),
        ({"correlation": np.eye(2)}, "3 rows of 3"),
        ({"correlation": 80}, "from -1 to 1"),
        ({"correlation": float("nan")}, "from -1 to 1"),
        ({"correlation": {"A": {"B": 0.5}}}, "no value for A.C and B.C"),
        ({"correlation": {"A": {"B": 0.5}, "B": {"A": 0.6}}}, "is both 0.5 and 0.6"),
        ({"correlation": {"A": {"Z": 0.5}}}, "unknown underlying 'Z'"),
        ({"on": "wrost"}, "did you mean 'worst'"),
        ({"on": None}, "say what the payoff is on"),
        ({"on": "spread", "payoff": "asian"}, "is for a call or a put"),
        ({"on": "spread", "strike": "100%"}, "a spread's strike is a price"),
        ({"strike": 0}, "strike=0"),
        ({"weights": [0.2, 0.3, 0.5]}, "give on='basket'"),
        ({"on": "basket", "weights": [0.5, 0.5]}, "each of the 3"),
        ({"on": "basket", "weights": [2, -1, 0]}, "weights=-1"),
        ({"underlyings": {"A": {"sigma": 0.2}}}, "did you mean 'vol'"),
        ({"underlyings": {"A": {"rate": 0.1}}}, "rate is no key of underlyings.A"),
        ({"underlyings": {"A": {"vol": -1}}}, "underlyings.A: vol=-1"),
        ({"underlyings": {"worst": {}}}, "cannot name an underlying"),
        ({"underlyings": {str(k): {} for k in range(101)}}, "give 1 to 100"),
        ({"underlyings": None}, "on needs underlyings"),
        ({"instruments": [stock("Z")]}, "unknown underlying 'Z'"),
        ({"instruments": [{"kind": "stock"}]}, "needs an underlying"),
        ({"instruments": [stock("A"), stock("A")]}, "has 2 of kind='stock'"),
        ({"instruments": [stock("A", kind="call", fresh=True)]}, "a fresh option cannot go with underlyings"),
        ({"legs": [{"payoff": "call", "strike": 100, "days": 60}]}, "give it an underlying"),
        ({"note": {"dates": [5], "initial": 100}}, "note.initial must be given by name"),
        ({"note": {"dates": [5], "initial": {"A": 90, "B": 100}}}, "note.initial has no entry for C"),
        ({"market": lambda settings, n, rng: None}, "A: market='<lambda>' cannot be correlated"),
        ({"market": Crashing()}, "A: market='Crashing' cannot be correlated"),
        ({"orders": {}}, "orders cannot go with underlyings"),
        ({"vol_range": (0.1, 0.3)}, "vol_range cannot go with underlyings"),
        ({"option_days": 60}, "option_days cannot go with underlyings"),
        ({"start_holding": 0.5}, "start_holding cannot go with underlyings"),
    ],
)
def test_a_wrong_entry_is_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        Settings(**THREE | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"correlation": None}, "correlation is not given"),
        ({"on": "basket", "weights": [1, 1, 1]}, "weights add up to 3"),
        ({"underlyings": {"A": {"kappa": 1}}}, "underlyings.A.kappa has no effect"),
        ({"underlyings": {"A": {"vol": 0.3}}, "vol": 0.4}, "vol has no effect because each underlying has its own"),
        ({"underlyings": {"A": {"cost": 0.1}}}, "underlyings.A.cost=0.1 means 10%"),
        ({"underlyings": {"A": {"fitted_days": 2}}}, "A's market was fitted to quotes of up to 2"),
        ({"on": "A", "position_limit": 0.01, "instruments": [stock("B")]}, "shares of B, and every hedger is held"),
        ({"instruments": [stock("A", kind="put", strike=3000)]}, "out of reach from A's spot"),
    ],
)
def test_what_is_probably_a_slip_gets_a_warning(changes, words):
    def said(settings):
        return [*settings.ignored(), *warnings_about(settings)]

    usual = THREE | {"correlation": 0.5, "days": 5}
    assert said(Settings(**usual)) == []
    assert any(words in each for each in said(Settings(**usual | changes)))


def test_files_merge_by_name_and_say_when_their_rates_or_dates_differ(tmp_path):
    texts = [
        "rate = 0.04\n[underlyings.NDX]\nspot = 11689\nvol = 0.29\n[correlation.NDX]\nRUT = 0.8",
        "rate = 0.05\n[underlyings.RUT]\nspot = 1817",
        "on = 'worst'\ncorrelation.RUT.NDX = 0.7\n[underlyings.NDX]\nvol = 0.25",
    ]
    for place, text in enumerate(texts):
        (tmp_path / f"{place}.toml").write_text(text)
    with pytest.warns(DoubtWarning, match="has rate=0.04, but .* has 0.05"):
        settings = read_settings(*sorted(tmp_path.iterdir()))
    assert settings.underlyings == {"NDX": {"spot": 11689, "vol": 0.25}, "RUT": {"spot": 1817}}
    assert settings.problem.underlyings.correlation[0][1] == 0.7
