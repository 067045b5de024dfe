"""The advice for a list of positions, as people read it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from hedging_env.basics.display import Page, Table
from hedging_env.data.quotes.remarks import Remarks

GREEKS = ("value", "delta", "gamma", "vega", "theta")

RATE_SOURCES = {
    "given": "given",
    "parity": "by put-call parity",
    "forward": "the least that the forward allows",
    "assumed": "assumed",
}


def trade_words(trade: float, unit: str, form: str = ".4f") -> str:
    return "none" if abs(trade) < 5e-7 else f"{'buy' if trade > 0 else 'sell'} {abs(trade):{form}} {unit}"


def _holdings(advice: dict[str, Any]) -> Table:
    rows = [["line", "side", "holding", "size", "vol", *GREEKS]]
    for each in sorted([*advice["positions"], *advice["shares"]], key=lambda each: each["line"]):
        size = f"{abs(each['quantity']):,.10g}" + f" x {each['multiplier']:g}" * (each["type"] != "stock")
        if "strike" in each:
            name = f"{each['type']} {each['strike']:g} {each['expiry']}" + " American" * (
                each["exercise"] == "american"
            )
            figures = ["" if each["vol"] is None else f"{each['vol']:.1%}", *(f"{each[g]:z,.2f}" for g in GREEKS)]
        else:
            name, figures = each["type"], ["", "", f"{each['shares']:,.2f}", "", "", ""]
        rows.append([str(each["line"]), each["side"], name, size, *figures])
    rows.append(["", "", "all options", "", "", *(f"{advice['book'][name]:z,.2f}" for name in GREEKS)])
    return Table(rows, n_words=3)


def _ranges(lines: Sequence[int]) -> str:
    """
    >>> _ranges([2, 3, 4, 7])
    '2-4, 7'
    """
    runs = ([line for _, line in run] for _, run in groupby(enumerate(lines), lambda each: each[1] - each[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _left_out(advice: dict[str, Any]) -> Iterator[str]:
    by_reason = defaultdict(list)
    for each in advice["left_out"]:
        by_reason[each["reason"]].append(each["line"])
    for reason, lines in by_reason.items():
        yield f"left out: line{'s' * (len(lines) > 1)} {_ranges(lines)}: {reason}"
    if advice.get("unused_columns"):
        yield f"columns not used: {Remarks.listing(advice['unused_columns'])}"


def _expiries(advice: dict[str, Any]) -> Iterator[str]:
    for each in advice["expiries"]:
        name = each["expiry"] + f" ({each['root']})" * (each["root"] not in (None, advice["symbol"]))
        rate = f"rate {each['rate']:z.2%} ({RATE_SOURCES[each['rate_source']]})"
        yield f"expiry {name}: {each['days_left']} trading days, forward {each['forward']:,.6g}, {rate}"


def _product(product: dict[str, Any]) -> str:
    quantity, levels = product["quantity"], ", ".join(f"{each:,.6g}" for each in product["levels"])
    position = f"{'sold' if quantity > 0 else 'bought'} {abs(quantity):,.10g} {product['payoff']}"
    return (
        f"{position}, with its levels at {levels}: "
        f"{product['days_left']:g} trading days left, volatility {product['vol']:.1%}"
    )


def _with_options(advice: dict[str, Any]) -> Table:
    def amount(value: float) -> str:
        return f"{value:z,.4f}".rstrip("0").rstrip(".")

    rows = [["hedge", "contract", "trade", "held", "hold", "price"]]
    for name, hedge in advice["hedges"].items():
        shares = {"held": advice["holding"], "trade": hedge["trade"], "price": advice["price"]}
        for each in (*hedge["options"], shares):
            contract, trade = "shares", amount(abs(each["trade"]))
            if each is not shares:
                root = f"{each['root']} " * (each["root"] not in (None, advice["symbol"]))
                contract = f"{root}{each['type']} {each['strike']:g} {each['expiry']} x {each['multiplier']:g}"
            words = "none" if trade == "0" else f"{'buy' if each['trade'] > 0 else 'sell'} {trade}"
            price = "no quote" if each["price"] is None else f"{each['price']:,.6g}"
            rows.append([name, contract, words, amount(each["held"]), amount(each["held"] + each["trade"]), price])
            name = ""
    return Table(rows, n_words=3)


def _hedges(advice: dict[str, Any]) -> Iterator[tuple[str, str, str, str]]:
    """Each one's name, trade, target, and band if it has one."""
    for name, hedge in advice["hedges"].items():
        trade = trade_words(hedge["trade"], "shares", ",.10g")
        if advice["lot"] != 1 and hedge["lots"] != 0:
            trade += f" ({abs(hedge['lots']):,} x {advice['lot']:g})"
        band = f"{hedge['low']:z,.1f} to {hedge['high']:z,.1f}" if hedge["high"] > hedge["low"] else ""
        yield name, trade, f"{hedge['target_holding']:z,.1f}", band


def _hedges_lines(advice: dict[str, Any]) -> Iterator[str]:
    for name, trade, target, band in _hedges(advice):
        yield f"{name:<13} hold {target:>12} shares; trade: {trade}" + (f"; no-trade band {band}" if band else "")


def _hedges_table(advice: dict[str, Any]) -> Table:
    return Table([("hedge", "trade", "target holding", "no-trade band"), *_hedges(advice)], n_words=2)


def page_of(advice: dict[str, Any], for_notebook: bool = False) -> Page:
    moved = f" (the chain's was {advice['chain_price']:,.6g})" * (advice["price"] != advice["chain_price"])
    price = f"{advice['symbol'] or 'underlying'} {advice['price']:,.6g}{moved}"
    parts: list[str | Table] = [f"{advice['date']}: {price}, {advice['holding']:,.10g} shares held"]
    if advice.get("formats", {}).get("positions"):
        parts.insert(0, f"the positions were read as {advice['formats']['positions']}")
    if advice.get("product"):
        parts.append(_product(advice["product"]))
    parts += _expiries(advice)
    if advice["positions"] or advice["shares"]:
        parts.append(_holdings(advice))
    parts += _left_out(advice)
    if "product" in advice:
        parts.append(_with_options(advice))
    else:
        parts += [_hedges_table(advice)] if for_notebook else ["", *_hedges_lines(advice)]
    return Page(parts, advice["warnings"], advice["notes"], bold=advice["hedges"].keys())


class Advice(dict[str, Any]):
    """What `advise_book` returns: a dictionary with the keys of the JSON, which a notebook shows as tables."""

    def summary(self) -> str:
        """Return the text that `quadhedge advise` prints, with the warnings at its end."""
        return page_of(self).text()

    def _repr_html_(self) -> str:
        return page_of(self, for_notebook=True).html()
