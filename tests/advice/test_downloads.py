"""Exchanges' and vendors' chains as they are downloaded. All have the quotes of `made_up.european`."""

import made_up
import pandas as pd
import pytest
from made_up import CONTROL, EXPIRY, TODAY, european, occ

from hedging_env import InputError, read_chain
from hedging_env.data.chain_files import columns
from hedging_env.data.chain_files.chain import describe
from hedging_lab import advise_book, calibrate

pytestmark = pytest.mark.filterwarnings("ignore::hedging_env.basics.errors.DoubtWarning")

TITLES = '\nAcme {kind},Last: 100.00,Change:  0.10\n"Date: March 4, 2026 at 4:20 PM EST",Bid: 99.99,Ask: 100.01\n'
CBOE = "Expiration Date,Calls,Last Sale,Net,Bid,Ask,Volume,Strike,Puts,Last Sale,Net,Bid,Ask,Volume\n"
CBOE_ROW = "Fri Apr 17 2026,{C},9,0.1,{cb},{ca},5,{k}.00,{P},9,0.1,{pb},{pa},5"
FOOTER = '"Downloaded from Barchart.com as of 03-04-2026 04:30pm CST"\n'


def rows(form, root="XYZ", vol=0.3):
    """One for each strike. `c` and `p` are the prices, with `b` or `a` the bid or the ask; `C` and `P` are symbols."""
    lines = []
    for strike, pair in european(vol=vol).groupby("strike"):
        cells = {"k": strike}
        for kind, bid, ask in pair[["type", "bid", "ask"]].to_numpy():
            prices = {"b": bid, "a": ask, "": (bid + ask) / 2}
            cells |= {kind[0] + name: f"{price:.4f}" for name, price in prices.items()}
            cells[kind[0].upper()] = occ(root, EXPIRY, kind, strike)
        lines.append(form.format(**cells) + "\n")
    return "".join(lines)


DOWNLOADS = {
    "cboe": ("q.csv", TITLES.format(kind="Inc") + CBOE + rows(CBOE_ROW), "Cboe's", {}),
    "cboe, older": (
        "q.dat",
        "XYZ (ACME INC),100.00,+0.10,\nMar 04 2026 @ 16:20 ET,\n" + CBOE + rows(CBOE_ROW),
        "Cboe's",
        {},
    ),
    "nse": (
        "option-chain-ED-XYZ-17-Apr-2026 (1).csv",
        "CALLS,,PUTS\n,OI,VOLUME,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,VOLUME,OI,\n"
        + rows(',"1,20,000",-,-,75,{cb},{ca},{k}.00,75,{pb},{pa},3,9,-,'),
        "NSE's",
        {"date": TODAY},
    ),
    "barchart, stacked": (
        "xyz-options-exp-2026-04-17-monthly-show-all-stacked-03-04-2026.csv",
        'Strike,Moneyness,Bid,Mid,Ask,Latest,Change,Volume,"Open Int",IV,Type,Time\n'
        + rows("{k},+1%,{cb},{c},{ca},9,unch,3,4,30%,Call,03/02/26\n{k},-1%,{pb},{p},{pa},9,-1,3,4,30%,Put,15:59 ET"),
        "Barchart's",
        {},
    ),
    "barchart, side by side": (
        "xyz-options-monthly-options-exp-04_17_26-show-all-side-by-side-intraday.csv",
        'Type,Last,Volume,"Open Int",Strike,Type,Last,Volume,"Open Int"\n'
        + rows("Call,{c}s,0,4,{k},Put,{p},9,4")
        + FOOTER,
        "Barchart's",
        {},
    ),
    "barchart, with types on the strikes": (
        "renamed.csv",
        'Strike,Last,Volume,"Open Int",Premium,Time,Type\n'
        + rows("{k}C,{c},3,4,100,03/04/26,Call\n{k}P,{p}s,N/A,4,100,03/03/26,Put")
        + FOOTER,
        "Barchart's",
        {"expiry": EXPIRY},
    ),
    "a type on each side": (
        "q.csv",
        "Type,Last,Volume,Strike,Type,Last,Volume\n" + rows("Put,{p},9,{k},Call,{c}s,0"),
        None,
        {"date": TODAY, "expiry": EXPIRY},
    ),
    "the same, saved by pandas": (
        f"xyz_{EXPIRY}.csv",
        "Type,Last,Strike,Type.1,Last.1\n" + rows("Call,{c},{k},Put,{p}"),
        None,
        {"date": TODAY, "expiry": EXPIRY},
    ),
    "two blocks": (
        f"{TODAY}.csv",
        "Symbol,Strike,Last,Symbol,Strike,Last\n" + rows("{P},{k},{p},{C},{k},{c}"),
        None,
        {},
    ),
    "puts on the left, by the titles": (
        f"{TODAY}.csv",
        "Puts,,,Calls,\nLast,Volume,Strike,Last,Volume\n" + rows("{p},9,{k},{c},9"),
        None,
        {"expiry": EXPIRY},
    ),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="q.csv", **options):
        (tmp_path / name).write_text(text)
        return read_chain(tmp_path / name, **options)

    return write_and_read


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("case", DOWNLOADS)
def test_a_download_gives_every_quote_with_its_date_and_expiry(read, monkeypatch, case, large):
    name, text, vendor, options = DOWNLOADS[case]
    if large:
        monkeypatch.setattr(columns, "HEAD_BYTES", len(text))
        text += "\n"
    chain, expected = read(text, name, **options), european().sort_values(["type", "strike"])
    assert chain[["type", "strike"]].to_numpy().tolist() == expected[["type", "strike"]].to_numpy().tolist()
    assert chain["price"].tolist() == pytest.approx((expected["bid"] + 0.01).tolist(), abs=1e-4)
    assert {*chain["date"], *chain["expiry"]} == {pd.Timestamp(TODAY), pd.Timestamp(EXPIRY)}
    assert (f"read as {vendor}" in describe(name, chain)) if vendor else chain.attrs["format"] is None
    assert chain.attrs["dropped"] == ({"no contract": 1} if FOOTER in text else {})


def test_cboes_roots_price_date_and_holidays_need_no_flag(tmp_path):
    path, account = tmp_path / "q.csv", tmp_path / "b.csv"
    path.write_text(TITLES.format(kind="Index") + CBOE + rows(CBOE_ROW, "SPX") + rows(CBOE_ROW, "SPXW", 0.4))
    account.write_text("symbol,quantity,multiplier\nSPX260417C00105000,-10,100")
    advice = advise_book(account, path)
    assert (advice["date"], advice["price"], advice["hedges"]["delta"]["trade"]) == (TODAY, 100, 343)
    assert (advice["expiries"][0]["days_left"], advice["warnings"], advice["notes"]) == (31, [], [])
    assert advice["formats"] == {"positions": None, "chain": "Cboe's delayed quotes"}
    assert advise_book(account, path, quote_date="2026-03-03")["date"] == "2026-03-03"
    assert calibrate(path, "bs").warnings == []
    account.write_text(CONTROL.replace("type,", "symbol,type,").replace("\n", "\nXYZ,"))
    with pytest.raises(InputError, match="no options on SPX"):
        advise_book(account, path)


def test_cboes_options_on_a_share_are_american(read):
    assert read(DOWNLOADS["cboe"][1]).attrs["exercise"] == "american"
    assert read(TITLES.format(kind="Index") + CBOE + rows(CBOE_ROW, "NEW")).attrs["exercise"] is None


def test_prices_in_coin_are_read_and_refused_until_they_are_converted(read):
    header = "expiration_timestamp,instrument_name,underlying_price,timestamp,mark_price\n"
    chain = read(header + "1776412800000,ETH-17APR26-2100-C,2000,1772625600000,0.05")
    assert chain[["expiry", "type", "strike"]].to_numpy().tolist() == [[pd.Timestamp(EXPIRY), "call", 2100]]
    book = pd.DataFrame({"type": ["call"], "strike": 2100, "expiry": EXPIRY, "quantity": -1, "multiplier": 1})
    with pytest.raises(InputError, match="in coin"):
        advise_book(book, chain)
    advice = advise_book(book, chain.assign(price=chain["price"] * 2000), rate=0)
    assert (advice["warnings"], advice["positions"][0]["price"]) == ([], 100)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DOWNLOADS["nse"][1], "give it with --expiry DATE"),
        (DOWNLOADS["cboe"][1] * 2, "line 13 starts another download"),
        ("Expiry,Type,Last,Strike,Other,Price2\n" + rows(EXPIRY + ",Call,{c},{k},Put,{p}"), "'Other' seems to give"),
    ],
)
def test_a_download_that_would_lose_or_misdate_quotes_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("large", [False, True])
def test_every_row_cell_and_column_that_is_not_used_is_counted_or_named(read, monkeypatch, large):
    header = "symbol,date,expiry,type,strike,bid,ask,last,IV,empty\n"
    quotes = ["XYZ,C,90,1,2,1", "QRS,C,90,1,2,1", "XYZ,C,91,1,,1", "XYZ,C,92,,,-1", "XYZ,C,93,2,1,1"]
    lines = [f"{row[:3]},{TODAY},{EXPIRY},{row[4:]},0.3,\n" for row in quotes]
    text = lines[0] + header + "".join(lines) + header + "Total,,,,456,6,7,8,,\nSource: us\n"
    if large:
        monkeypatch.setattr(columns, "HEAD_BYTES", len(text) - 1)
    chain = read(text, symbol="XYZ")
    of_cells = {"one-sided bid or ask": 1, "negative price": 1}
    of_rows = {"above the header": 1, "repeated header": 1, "no contract": 2, "of other underlyings": 1, "crossed": 1}
    assert chain.attrs["dropped"] == of_cells | of_rows
    assert len(chain) + sum(of_rows.values()) + 1 == text.count("\n")
    assert (describe("q", chain).splitlines()[-1], chain.attrs["warnings"]) == ("  not used: 'IV'", [])


def test_a_total_that_is_labelled_in_an_unused_column_is_no_quote(read):
    name, text, _, options = DOWNLOADS["nse"]
    chain = read(text + "Total,1,1,1,1,21,22,500,1,21,22,1,1,1,", name, **options)
    assert (len(chain), chain.attrs["dropped"]) == (10, {"no contract": 1})


def test_cboes_price_is_read_when_a_spreadsheet_has_changed_the_decimal_mark(read):
    titles, table = TITLES.format(kind="Inc").replace(",L", ";L").replace(",C", ";C"), CBOE + rows(CBOE_ROW)
    chain = read(titles.replace("100.00", "100.25") + table.replace(",", ";").replace(".", ","))
    assert (set(chain["underlying"]), chain["strike"].max()) == ({100.25}, 110)


def test_a_ticker_that_is_a_word_for_a_total_keeps_its_quotes(read):
    assert len(read(european(underlying_symbol="SUM").to_csv(index=False))) == 10


def test_a_symbol_that_contradicts_its_columns_and_a_flag_with_no_effect_get_warnings(read):
    chain = made_up.with_symbols(european(style="E"), "XYZ")
    chain.loc[3, "option_symbol"] = chain.loc[2, "option_symbol"]
    first, second = read(chain.to_csv(index=False), expiry="2026-05-15").attrs["warnings"]
    assert (first[-15:], second[:33]) == ("first on line 5", "--expiry 2026-05-15 has no effect")


def test_calls_and_puts_on_two_sheets_are_not_halved(tmp_path):
    table = made_up.with_symbols(european(), "XYZ")[["option_symbol", "bid", "ask"]]
    with pd.ExcelWriter(tmp_path / "q.xlsx") as workbook:
        table[::2].to_excel(workbook, sheet_name="Calls")
        table[1::2].to_excel(workbook, sheet_name="Puts")
    with pytest.raises(InputError, match=r"several sheets .*Calls, Puts.*--sheet"):
        read_chain(tmp_path / "q.xlsx")
