"""A note's value and variance-optimal hedge under Black-Scholes without cost, by backward induction on a grid.

It shares no code with the note's payments or the learners. The drift must be the rate. The best hedge over a step is
then Cov(V, S) / Var(S), where V is all that is still to pay and S the share with its dividends, both at the step's end.
"""

import numpy as np
from scipy.signal import fftconvolve

from agents import Hedger
from agents.hedger import Rule
from hedging_env import Settings
from hedging_env.basics.state import State

NODES_PER_DAILY_SD, REACH = 12, 7
"""The reach is in standard deviations, of the whole life for the grid and of a day for a move."""


class NoteOptimum(Hedger):
    """Tables are by [knocked in, coupons missed, log P]. `value` and `delta` are today's, as shares of the notional."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        s, self.sheet = settings, settings.note
        assert s.drift == s.rate, "a drift would make the best hedge depend on the wealth"
        day, start = 1 / s.days_per_year, np.log(s.spot / s.strike)
        self.spacing = s.vol * day**0.5 / NODES_PER_DAILY_SD
        half = int(REACH * NODES_PER_DAILY_SD * s.days**0.5)
        self.nodes = start + self.spacing * np.arange(-half, half + 1)
        moves = self.spacing * np.arange(-REACH * NODES_PER_DAILY_SD, REACH * NODES_PER_DAILY_SD + 1)
        chances = np.exp(-((moves - (s.rate - s.dividend_yield - s.vol**2 / 2) * day) ** 2) / (2 * s.vol**2 * day))
        chances /= chances.sum()
        growths = np.exp(moves) / (chances @ np.exp(moves))

        dates, trades, self.hedges = {each.day: each for each in self.sheet.schedule}, [*s.trade_days], {}
        owed = self.sheet.missed_coupons + len(dates) if self.sheet.memory else 0
        values = weighted = np.zeros((2, owed + 1, len(self.nodes)))
        step_end = s.days
        for today in range(s.days, 0, -1):
            if today in dates:
                values = self._on_a_date(values, dates[today], today == s.days)
            weighted = values if today == step_end else weighted  # E[V S] / E[S]
            values, weighted = (
                self._a_day_before(self._watched(table, today == s.days), weights) * np.exp(-s.rate * day)
                for table, weights in ((values, chances), (weighted, chances * growths))
            )
            if today - 1 in trades:
                variance = np.expm1(s.vol**2 * day * (step_end - today + 1))
                self.hedges[today - 1] = ((weighted - values) / (variance * np.exp(self.nodes))).astype(np.float32)
                step_end = today - 1
        now = int(self.sheet.knocked_in), self.sheet.missed_coupons * self.sheet.memory
        self.value = values[now][half]
        self.delta = (values[now][half + 1] - values[now][half - 1]) / (2 * self.spacing * np.exp(start))

    def _below(self, level: float | None) -> np.ndarray:
        """The share of each node's cell that is below a level."""
        return ((np.log(level) - self.nodes) / self.spacing + 0.5).clip(0, 1) if level else 0 * self.nodes

    def _watched(self, table: np.ndarray, is_last: bool) -> np.ndarray:
        below = self._below(self.sheet.barrier) * (is_last or self.sheet.watch == "daily")
        return np.array([table[0] + below * (table[1] - table[0]), table[1]])

    def _on_a_date(self, after: np.ndarray, date, is_last: bool) -> np.ndarray:
        sheet, performance, n_states = self.sheet, np.exp(self.nodes), after.shape[1]
        if is_last:
            upside = (sheet.participation * (performance - 1)).clip(0, sheet.cap)
            loss = (sheet.gearing * (sheet.put_strike - performance)).clip(0, 1)
            after = after + np.array([1 + sheet.final_coupon + upside, 1 - loss + upside])[:, None]
        stays, misses = self._below(date.call_level), self._below(sheet.coupon_level)
        if_missed = after[:, np.minimum(np.arange(n_states) + 1, n_states - 1)]
        both = np.minimum(stays, misses)
        coupons = (1 - misses) * sheet.coupon * (1 + np.arange(n_states)[:, None])
        return coupons + (1 - stays) * (1 + date.call_premium) + both * if_missed + (stays - both) * after[:, :1]

    def _a_day_before(self, table: np.ndarray, weights: np.ndarray) -> np.ndarray:
        padded = np.pad(table, ((0, 0), (0, 0), (len(weights) // 2,) * 2), mode="edge")
        return fftconvolve(padded, weights[None, None, ::-1], mode="valid", axes=-1)

    def rule(self, state: State) -> Rule:
        size, days = self.settings.quantity * self.sheet.notional / self.settings.strike, self.settings.trade_days
        knocked_in, missed = (state.extras[name].astype(int) for name in ("knocked_in", "missed_coupons"))
        place = ((np.log(state.price / state.strike) - self.nodes[0]) / self.spacing).clip(0, len(self.nodes) - 2)

        def best(step: int, held: np.ndarray, wealth: np.ndarray) -> np.ndarray:
            node = place[step].astype(int)
            low, high = (self.hedges[days[step]][knocked_in[step], missed[step], each] for each in (node, node + 1))
            return size * (1 - state.extras["called"][step]) * (low + (place[step] - node) * (high - low))

        return best
