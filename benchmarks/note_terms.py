"""Five notes on one underlying, in a Black-Scholes market with no cost and no drift beyond the rate."""

from typing import Any, NamedTuple

from hedging_env import Settings

MARKET = {"vol": 0.2, "rate": 0.04, "drift": 0.04, "dividend_yield": 0.015, "cost": 0.0}


class Reference(NamedTuple):
    """The value is in percent of the notional, from a separate simulation with a standard error of about 0.02."""

    terms: dict[str, Any]
    value: float
    delta: float
    spot: float = 100.0

    def settings(self, rebalance_days: int = 1, **changes: Any) -> Settings:
        known = {"payoff": "note", "note": self.terms, "spot": self.spot, "rebalance_days": rebalance_days}
        return Settings(**MARKET | known | changes)


def _every(days: int, count: int) -> list[int]:
    return [days * k for k in range(1, count + 1)]


def _growing(premium: float, count: int) -> list[float]:
    return [premium * k for k in range(1, count + 1)]


_COUPONS = {"coupon": 0.02, "coupon_level": 0.7, "memory": True, "barrier": 0.7}
_PHOENIX = {"dates": _every(63, 6), "call_level": ["none", 1, 1, 1, 1, 1], **_COUPONS}
_STEP_DOWN = {"dates": _every(126, 6), "call_level": [0.95, 0.95, 0.9, 0.9, 0.85, 0.8], "barrier": 0.55}
_SNOWBALL = {"dates": _every(21, 12), "call_level": ["none"] * 2 + [1.03] * 10, "barrier": 0.8}
_BUFFERED = {"dates": [315], "barrier": 0.9, "put_strike": 0.9, "watch": "maturity", "participation": 3, "cap": 0.14}
_RUNNING = {"dates": [11, 74, 137], "call_level": 1, "initial": 100, "knocked_in": True, "missed_coupons": 2}

NOTES = {
    "phoenix": Reference(_PHOENIX, 99.89, 0.23),
    "step-down": Reference(_STEP_DOWN | {"call_premium": _growing(0.03, 6), "final_coupon": 0.18}, 99.13, 0.19),
    "snowball": Reference(_SNOWBALL | {"call_premium": _growing(0.01, 12), "final_coupon": 0.12}, 98.15, 0.46),
    "buffered": Reference(_BUFFERED, 97.99, 0.47),
    "running": Reference(_RUNNING | _COUPONS, 68.20, 1.49, spot=65.0),
}
