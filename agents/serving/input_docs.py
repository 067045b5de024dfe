"""The named inputs of one decision, in market units."""

from hedging_env.parts.payoffs import PAYOFFS, Claim
from hedging_env.parts.payoffs.notes.note import Note

FACTS = {fact.name: fact for kind in PAYOFFS.built_in.values() for fact in getattr(kind, "facts", ())}

INPUT_DOCS = {
    "price": "the stock's price now",
    "strike": "the option's strike; for a payoff with none, the price at its start",
    "days_left": "trading days to the horizon",
    "holding": "shares held now",
    "option_holding": "listed options held now",
    "swap_holding": "variance swaps held now",
    "sign": "1 for a call, -1 for a put",
    "wealth": "the premium received plus all trading gains, less costs and what the book has paid, with interest",
    "vol": "the annual volatility now, as 0.2",
    "cost": "the cost of a trade as a share of its value",
    "running": "the path so far as a price, such as an Asian option's average or a barrier's extreme, today's included",
    "realised_vol": "the annual volatility of recent returns, as 0.2",
    **{name: fact.meaning for name, fact in FACTS.items()},
}


def meaning(name: str, claim: Claim) -> str:
    if name == "running" and claim.path_state is not None:
        return claim.path_state.running_is
    if name == "strike" and isinstance(claim, Note):
        return "the note's initial fixing"
    if name in INPUT_DOCS:
        return INPUT_DOCS[name]
    return "units of that listed option held now" if name.endswith("_holding") else "a user's own feature"
