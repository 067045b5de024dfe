"""Making scenarios: from a market, or from given prices."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hedging_env.errors import InputError
from hedging_env.markets import MARKETS, Paths, Split
from hedging_env.markets.path_set import checked_prices
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings

MAX_PATH_STEPS = 50_000_000
"""In one batch: about 400 MB for each array over it."""

CHUNK_PATH_STEPS = 250_000
"""Long runs go in chunks of this size, which bounds memory and stays near the cache."""

_STREAMS = {"train": 1, "validation": 2, "test": 3}


def stream(purpose: Split, seed: int, leg: int = 0) -> np.random.Generator:
    """Random numbers for one purpose. Equal seeds never give two purposes the same paths.

    A resumed run passes another `leg`, so that it does not replay its first paths.
    """
    if not 0 <= seed < 2**32:
        raise InputError(f"seed={seed} is out of range; use 0 to {2**32 - 1}")
    return np.random.default_rng([seed, _STREAMS[purpose], leg])


def _fine_steps(settings: Settings) -> int:
    return round(settings.max_days / min(settings.rebalance_days, 1))


def check_batch_size(settings: Settings, n_paths: int, name: str) -> None:
    """Refuse a number of paths that cannot be held at once."""
    most = MAX_PATH_STEPS // _fine_steps(settings)
    if not 1 <= n_paths <= most:
        raise InputError(f"{name}={n_paths:,} is outside the limit for this many steps; use 1 to {most:,}")


def _draw_terms(settings: Settings, n_paths: int, rng: np.random.Generator) -> Settings:
    drawn: dict[str, Any] = {}
    for name in ("vol", "cost", "strike"):
        if span := getattr(settings, name + "_range"):
            drawn[name] = rng.uniform(span[0], span[1], n_paths)
    if settings.days_range:  # one for the batch, because its paths step together
        lives = np.arange(settings.days_range[0], settings.days_range[1] + 1)
        steps = lives / settings.rebalance_days
        drawn["days"] = int(rng.choice(lives[np.isclose(steps, steps.round())]))
    return settings.model_copy(update=drawn) if drawn else settings


def simulate(
    settings: Settings, n_paths: int, rng: np.random.Generator, split: Split = "train", start: int = 0
) -> Scenario:
    """Draw `n_paths` paths from the settings' market."""
    check_batch_size(settings, n_paths, "n_paths")
    terms = _draw_terms(settings, n_paths, rng)
    paths = MARKETS.get(settings.market).draw(terms, n_paths, rng, split, start)
    prices = checked_prices(paths.prices, terms.n_steps)
    if len(prices) != n_paths:
        raise InputError(f"the market returned {len(prices)} paths when asked for {n_paths}")
    return _scenario(settings, terms, paths._replace(prices=prices))


def _scenario(settings: Settings, terms: Settings, paths: Paths) -> Scenario:
    prices, vols, quotes = (None if each is None else np.ascontiguousarray(each.T) for each in paths)
    assert prices is not None
    return Scenario(settings, terms, prices, vols, quotes)


def batches(settings: Settings, n_paths: int, split: Split, seed: int) -> Iterator[Scenario]:
    """`n_paths` paths of a split in chunks, or all it has if that is fewer."""
    rng = stream(split, seed)
    total = int(min(n_paths, MARKETS.get(settings.market).available(split)))
    size = max(1, CHUNK_PATH_STEPS // _fine_steps(settings))
    if settings.days_range:
        size = min(size, 1024)  # each chunk has one life, and a sample needs many
    for start in range(0, total, size):
        yield simulate(settings, min(size, total - start), rng, split, start)


def replay(settings: Settings, prices: Any, vols: Any = None) -> Scenario:
    """The scenario of given market prices (n_paths, n_steps + 1).

    `vols`, a number or an array that broadcasts to the prices, is the volatility known at each
    date: the latent one in a market that has one, and the public one otherwise.
    """
    terms = settings
    if settings.days_range and np.ndim(prices) == 2 and np.shape(prices)[1] > 1:
        terms = settings.model_copy(update={"days": (np.shape(prices)[1] - 1) * settings.rebalance_days})
    prices = checked_prices(prices, terms.n_steps)
    latent = not MARKETS.is_missing(settings.market) and MARKETS.get(settings.market).latent_vol
    if vols is None:
        if (latent and settings.observes_vol) or (settings.history and settings.history.quotes):
            raise InputError("the volatility is observed here, and prices do not give it; pass vols too")
        return _scenario(settings, terms, Paths(prices))
    try:
        vols = np.broadcast_to(np.asarray(vols, dtype=float), prices.shape)
    except ValueError:
        raise InputError(f"vols must be a number or have the prices' shape {prices.shape}") from None
    if not ((vols > 0) & np.isfinite(vols)).all():
        raise InputError("vols must be positive and finite")
    return _scenario(settings, terms, Paths(prices, vols=vols) if latent else Paths(prices, quotes=vols))
