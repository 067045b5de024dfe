"""Random books in random layouts: the advice is the plain file's, or it is refused by line."""

import csv
import io
import re
from typing import NamedTuple

import made_up
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hedging_env import InputError, read_chain
from hedging_lab import advise_book

MANY = settings(max_examples=50, phases=[Phase.generate])  # shrinking a whole file takes minutes
EXPIRIES = (made_up.EXPIRY, "2026-06-19")
HEADERS = {
    "symbol": ["Symbol", "Ticker", "localSymbol", "Financial Instrument", "option_symbol"],
    "type": ["Type", "Put/Call", "option_type", "Right"],
    "strike": ["Strike", "Strike Price", "strike_price", "Strike ($)"],
    "expiry": ["Expiry", "Exp Date", "expiration_date", "Maturity"],
    "kind": ["Security Type", "AssetClass", "instrument-type"],
    "quantity": ["Quantity", "Qty", "Position", "Qty (Quantity)", "Net Pos", "Contracts"],
    "side": ["Side", "Long/Short", "Action", "quantity-direction", "Position Type", "Stance"],
    "multiplier": ["Multiplier", "Mult", "Contract Size"],
    "level": ["LevelOfDetail", "Row"],
    "price": ["Mark", "Last Price", "avgCost"],
}
SPELLINGS = (
    None,
    "{root:<6}{date:%y%m%d}{letter}{thousandths:08}",
    "-{root}{date:%y%m%d}{letter}{strike}",
    "{root} {date:%m/%d/%Y} {strike}.00 {letter}",
    "{root} {date:%d%b%y} {strike} {letter}",
    "{root} (Weeklys) {date:%d %b %y} {strike} {word}",
    "{word} {root} {date:%b %d %Y} ${strike}",
)
SIDES = (("Long", "Short"), ("BUY", "SELL"), ("Buy to Open", "Sell to Open"), ("L", "S"), ("bought", "written"))
KINDS = {"call": "Equity Option", "put": "OPT", "stock": "Stocks", "future": "FUT"}


class Holding(NamedTuple):
    root: str
    type: str
    strike: int | None
    expiry: str | None
    quantity: int

    @property
    def multiplier(self):
        return {"stock": 1, "future": 50}.get(self.type, 100)


def holdings(root, least):
    quantity = st.integers(-1500, 1500).filter(bool)
    terms = st.sampled_from(["call", "put"]), st.sampled_from([90, 95, 100, 105]), st.sampled_from(EXPIRIES)
    options = st.lists(
        st.builds(Holding, st.just(root), *terms, quantity), min_size=least, max_size=4, unique_by=lambda h: h[:4]
    )
    linear = st.builds(Holding, st.just(root), st.sampled_from(["stock", "future"]), st.none(), st.none(), quantity)
    return st.builds(list.__add__, options, st.lists(linear, max_size=2, unique_by=lambda h: h.type))


@st.composite
def table(draw, held, is_clear):
    """Rows of cells, with a header."""
    spelling, sides = draw(st.sampled_from(SPELLINGS)), draw(st.sampled_from(SIDES))
    signs = draw(st.sampled_from(["minus", "brackets", "column", "both"]))
    date_form = draw(st.sampled_from(["%Y-%m-%d", "%m/%d/%Y", "%d %b %y", "%Y%m%d"]))
    has_lots, has_total = draw(st.booleans()), draw(st.booleans())
    columns = ["symbol", "quantity", "multiplier", "price"] + ["type", "strike", "expiry"] * (spelling is None)
    columns += ["side"] * (signs in ("column", "both")) + ["level"] * (has_lots and (is_clear or draw(st.booleans())))
    columns += ["kind"] * (is_clear or draw(st.booleans()))
    columns = draw(st.permutations(columns))

    def cells(holding, quantity, level):
        size = abs(quantity)
        written = {"brackets": f"({size})" if quantity < 0 else size, "column": size}.get(signs, quantity)
        row = {"symbol": holding.root, "quantity": written, "side": sides[quantity < 0], "kind": KINDS[holding.type]}
        row |= {"multiplier": holding.multiplier, "price": "2.31", "level": level}
        if holding.strike and spelling:
            date, words = pd.Timestamp(holding.expiry), {"letter": holding.type[0], "word": holding.type}
            row["symbol"] = spelling.format(date=date, thousandths=holding.strike * 1000, **words, **holding._asdict())
        elif holding.strike:
            row |= {
                "type": holding.type,
                "strike": holding.strike,
                "expiry": f"{pd.Timestamp(holding.expiry):{date_form}}",
            }
        return row

    rows = []
    for holding in held:
        rows.append(cells(holding, holding.quantity, "Summary"))
        if has_lots and abs(holding.quantity) > 1:
            part = holding.quantity // 2
            rows += [cells(holding, each, "Lot") for each in (part, holding.quantity - part)]
    if not is_clear and "side" in columns and draw(st.booleans()):
        odd = draw(st.sampled_from(rows))
        odd["side"] = draw(st.sampled_from(["?", "Shrot", "n/a", ""] if odd["kind"] != "Stocks" else ["?"]))
    rows += [{"symbol": "Total", "quantity": sum(abs(each.quantity) for each in held)}] * has_total
    header = [draw(st.sampled_from(HEADERS[name])) for name in columns]
    return [header, *([row.get(name, "") for name in columns] for row in rows)]


@st.composite
def accounts(draw, is_clear):
    """The holdings in XYZ, and a file that lists them among others."""
    own = draw(holdings("XYZ", 1))
    everything = draw(st.permutations(own + draw(holdings("QRS", 0))))
    rows = [["Positions as of 03/04/2026"]] * draw(st.booleans())
    if draw(st.booleans()):
        for title, kinds in (("Equities", ["stock"]), ("Options", ["call", "put"]), ("Futures", ["future"])):
            if held := [each for each in everything if each.type in kinds]:
                rows += [[], [title], *draw(table(held, is_clear))]
    else:
        rows += draw(table(everything, is_clear))
    text = io.StringIO()
    csv.writer(text, delimiter=draw(st.sampled_from(",;\t"))).writerows(rows)
    return own, text.getvalue()


@pytest.fixture(scope="module")
def trade_for(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layouts")
    pd.concat(made_up.european(expiry) for expiry in EXPIRIES).to_csv(folder / "chain.csv", index=False)
    chain = read_chain(folder / "chain.csv")

    def run(text):
        (folder / "book.csv").write_text(text)
        advice = advise_book(folder / "book.csv", chain)
        return advice["holding"], round(advice["hedges"]["delta"]["target_holding"], 5)

    return run


def plain(own):
    rows = (f"{h.type},{h.strike or ''},{h.expiry or ''},{h.quantity},{h.multiplier}" for h in own)
    return "\n".join(["type,strike,expiry,quantity,multiplier", *rows])


@MANY
@given(account=accounts(is_clear=False))
def test_any_layout_gives_the_plain_files_advice_or_is_refused_by_line(trade_for, account):
    own, text = account
    held, target = trade_for(plain(own))
    assert held == sum(each.quantity * each.multiplier for each in own if not each.strike)
    try:
        found = trade_for(text)
    except InputError as error:
        found = re.search(r"line \d+: ", str(error)) and (held, target)
    assert found == (held, target)


@MANY
@given(account=accounts(is_clear=True))
def test_a_layout_that_states_every_kind_and_side_is_read(trade_for, account):
    own, text = account
    try:
        found = trade_for(text)
    except InputError as error:  # a column of nothing but S, under a header that says nothing, is a fair doubt
        found = re.search("'(Stance|Position Type)' may give the side, and here it has 'S'", str(error))
        found = found and trade_for(plain(own))
    assert found == trade_for(plain(own))
