"""Known brokers' exports. Each sample in `data/exports` is `made_up.CONTROL` with 40 shares of QRS, and much else."""

import csv
import io
import re
from functools import cache
from pathlib import Path

import made_up
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from hedging_env import InputError, read_chain, read_positions
from hedging_env.data.chain_files.accounts.exports import EXPORTS
from hedging_lab import advise_book

ROOT = Path(__file__).parents[2]
SAMPLES = {each.__name__: (ROOT / f"tests/data/exports/{each.__name__}.csv").read_text() for each in EXPORTS}
CALL, PUT = "XYZ260417C00105000", "XYZ260417P00095000"
TOS = "Instrument,Qty,Days,Trade Price\n"
SOLD = "100 17 APR 26 105 CALL,-10,44,2.10\n100 17 APR 26 95 PUT,-5,44,2.20\n"
FLEX = "AssetClass,Symbol,Multiplier,Quantity,PositionValue"
FLEX_ROWS = ("STK,XYZ,1,300,30000", f"OPT,{CALL},100,-10,-2320", f"OPT,{PUT},100,-5,-1060")
pytestmark = pytest.mark.filterwarnings("ignore::hedging_env.basics.errors.DoubtWarning")


def outcome(advice):
    return advice["holding"], advice["hedges"]["delta"]["trade"]


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **keywords):
        (tmp_path / "book.csv").write_text(text)
        return read_positions(tmp_path / "book.csv", **keywords)

    return write_and_read


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export_is_named_and_gives_its_samples_holdings_and_no_others(advise, read, export):
    text = SAMPLES[export.__name__]
    advice, table = advise(text), read(text)
    assert (outcome(advice), advice["warnings"]) == ((300, -105), [])
    assert advice.summary().startswith(f"the positions were read as {export.name}")
    held = table.groupby(["underlying", "type"])["quantity"].sum().to_dict()
    assert held == {("QRS", "stock"): 40, ("XYZ", "stock"): 300, ("XYZ", "call"): -10, ("XYZ", "put"): -5}
    rows = {number: row for number, row in enumerate(csv.reader(io.StringIO(text)), 1) if any(row)}
    silent = rows.keys() - set(table["line"]) - {each["line"] for each in table.attrs["left_out"]}
    assert [number for number in silent if re.search(r"\d", "".join(rows[number]))] == []  # headers alone
    assert f"| {export.name} |" in (ROOT / "docs/reference/inputs.md").read_text()


@pytest.mark.parametrize("name", SAMPLES)
def test_an_export_that_a_spreadsheet_has_saved_again_reads_the_same(advise, tmp_path, name):
    table = pd.DataFrame(csv.reader(io.StringIO(SAMPLES[name]))).fillna("")
    assert outcome(advise(table.to_csv(index=False, header=False, sep=";"))) == (300, -105)
    table.to_excel(tmp_path / "book.xlsx", index=False, header=False)
    assert outcome(advise_book(tmp_path / "book.xlsx", tmp_path / "chain.csv")) == (300, -105)


@pytest.mark.parametrize("name", SAMPLES)
def test_an_export_that_is_pasted_twice_is_not_doubled(advise, name):
    with pytest.raises(InputError, match=r"line \d+: "):
        advise(SAMPLES[name] * 2)


@pytest.mark.parametrize(("name", "account"), [("Tastytrade", "5XX00001"), ("TwsPortfolio", "U0000001")])
def test_the_same_holdings_in_a_second_account_are_added(advise, name, account):
    doubled = re.sub(f"(?m)^{account}(.*\n)", r"\g<0>B0000002\1", SAMPLES[name])
    assert outcome(advise(doubled))[0] == 600


READ = {
    "shares that are not expanded": f"{TOS}XYZ,+300,,97\nQRS,,,\nXYZ,,,\n{SOLD}",
    "a company that is named as its ticker": f"{TOS}XYZ,,,\nXYZ,+300,,97\n{SOLD}",
    "a fund of covered calls": f"{TOS}XYZ,,,\nXYZ 100 COVERED CALL ETF,+300,,97\n{SOLD}",
    "groups that share a position": f'Group "A"\n{TOS}XYZ,,,\nXYZ INC,+100,,97\n{SOLD}\nGroup "B"\n{TOS}XYZ,+200,,98',
    "expiries with no day": f"{TOS}XYZ,,,\nXYZ INC,+300,,97\n100 APR 26 105 CALL,-10,44,2\n"
    "100 (Weeklys) APR3 26 95 PUT,-5,44,2",
    "another underlying's odd contracts": f"{TOS}/CL,,,\n1/1000 MAY 26 /LOK26 70 CALL,+1,40,2\nQRS,,,\n"
    f"75/100 17 APR 26 50 CALL,+1,44,2\nXYZ,,,\nXYZ INC,+300,,97\n{SOLD}",
    "shares with no ticker, and a namesake": SAMPLES["Schwab"]
    .replace('"900000AA1","US TREASURY BILL DUE 06/04/26"', '"900000AA1","OLDCO INC"')
    .replace("Fixed Income", "Equity")
    .replace("QRS SHORT", "XYZ SPUN OFF"),
    "a side in a title that somebody added": "Short positions\nSymbol,Description,Quantity,Current Value\n"
    f"{CALL},,10,9\n{PUT},,5,9\nLong positions\nXYZ,,300,9",
    "flex with codes": "\n".join(
        [f"HEADER,POST,{FLEX}", *(f"DATA,POST,{row}" for row in FLEX_ROWS), f"HEADER,PPPO,{FLEX}"]
    )
    + f"\nDATA,PPPO,{FLEX_ROWS[0]}",
    "flex with none": "\n".join([FLEX, *FLEX_ROWS, "AssetClass,Symbol,Quantity,TradePrice", "STK,XYZ,100,99"]),
    "a column of sides that somebody added": f"Symbol,Description,Quantity,Current Value,Side\n{CALL},,10,9,Short\n"
    f"{PUT},,5,9,Short\nXYZ,,300,9,Long",
    "holdings that somebody added": SAMPLES["Schwab"].replace('"150"', '"100"')
    + "Positions in account 9\nSymbol,Qty\nXYZ,100",
    "a broker's trades under a list": made_up.CONTROL
    + "\nDate,Action,Symbol,Quantity,Fees & Comm\n03/02/2026,Buy,XYZ,5,1",
}

REFUSED = {
    "a position that is folded away": (f"{TOS}XYZ,,,\nQRS,+5,,9", "line 2: .*expand every position"),
    "a spread that is folded away": (f"{TOS}XYZ,,,\nVERTICAL,+1,,\nSTRANGLE,,,\n{SOLD}", "line 3: .*expand"),
    "one option that is folded away": (f"{TOS}XYZ,-10,44,2.10", "line 2: .*expand"),
    "an adjusted option": (f"{TOS}XYZ,,,\n100 (Non Standard) 17 APR 26 105 CALL,-1,44,2", "line 3: .*no standard"),
    "a side in an unknown column": (f"Symbol,Description,Quantity,Current Value,X\n{CALL},,10,9,Short", "says 'Short'"),
    "lots that nothing marks": ("\n".join([FLEX, *FLEX_ROWS, FLEX_ROWS[0]]), "line 2: .*summary and its lots"),
    "a side in a name": ("Symbol,Description,Quantity,Current Value\nSold XYZ 17APR26 105 C,,10,9", "says 'Sold"),
    "a lost minus sign": (SAMPLES["FidelityPositions"].replace(",-10,", ",10,"), "line 5: .*value negative"),
    "a lost quantity": (SAMPLES["Vanguard"].replace(",300,", ",,"), "line 2: .*no quantity"),
    "an option with no symbol": (SAMPLES["Vanguard"].replace(PUT, ""), "line 4: "),
    "a statement with no positions": (
        re.sub("Open Positions.*\n", "", SAMPLES["ActivityStatement"]),
        "Open Positions$",
    ),
    "a query with no positions": (SAMPLES["FlexQuery"].replace("POST", "PPPO"), "add the section Open Positions"),
    "trades alone": (SAMPLES["Vanguard"].split("\n\n\n\n")[1], "no table of positions; for Vanguard"),
    "a table that the reader does not know": (SAMPLES["Etrade"] + "Symbol,Qty,Fee\nXYZ,5,1", "line 25: .*list trades"),
}


@pytest.mark.parametrize("case", READ)
def test_an_exports_other_forms_give_the_plain_files_trade(advise, case):
    assert outcome(advise(READ[case])) == (300, -105)


@pytest.mark.parametrize("case", REFUSED)
def test_what_an_export_leaves_in_doubt_stops_the_advice(advise, case):
    text, words = REFUSED[case]
    with pytest.raises(InputError, match=words):
        advise(text)


def test_a_broker_in_many_countries_is_not_assumed_to_list_us_options(advise):
    advice = advise("Financial Instrument Description,Position,Security Type\nXYZ Apr17'26 105 CALL,-10,OPT")
    assert "no multiplier was given" in advice["warnings"][0]


def test_a_download_of_only_some_securities_gets_a_warning(advise):
    assert "may be missing" in advise(SAMPLES["Etrade"].replace(",All,", ",Options,"))["warnings"][0]


@pytest.mark.parametrize(
    "text",
    [
        f'{TOS}/MES,+4,,99\n"Micro E-mini S&P 500, Jun-26 (prev. /MESM6)",+4,107,99\nSPX,,,\nS&P 500 INDEX,0,,.00\n'
        "100 (Weeklys) 17 APR 26 105 CALL,-1,44,2\n100 17 APR 26 95 PUT,-1,43,2",
        "Futures\nSymbol,Description,SPC,Exp,Qty,Trade Price\n/MESM26,Micro,1/5,JUN 26,+4,99\nOptions\n"
        "Symbol,Option Code,Qty\nSPX,SPXW260417C105,-1\nSPX,SPX260417P95,-1",
        "Financial Instrument Description,Position,Security Type\nMES      JUN2026,4,FUT\n"
        "SPX (SPXW) Apr17'26 105 CALL @CBOE,-1,OPT\nSPX Apr16'26 95 PUT,-1,OPT",
    ],
)
def test_an_indexs_futures_have_their_size_and_its_options_their_root(advise, text):
    roots = ((0.3, "SPX"), (0.4, "SPXW"))
    chain = pd.concat(made_up.with_symbols(made_up.european(vol=v, underlying_symbol="SPX"), r) for v, r in roots)
    advice = advise(text, chain)
    assert (advice["holding"], [round(each["vol"], 3) for each in advice["positions"]]) == (20, [0.4, 0.3])


PLAIN = {
    "symbols": f"Symbol,Quantity\n{CALL},-10\n{PUT},-5\nXYZ,300\n",
    "options alone": "Symbol,Quantity,Group\nXYZ 04/17/2026 105.00 C,10,XYZ\nXYZ (Weeklys) 17 APR 26 95 PUT,5,XYZ\n",
    "columns": "Ticker,Type,Strike,Expiry,Qty,Name\nXYZ,call,105,2026-04-17,10,XYZ CORP\nXYZ,stock,,,300,XYZ CORP\n",
    "titles": "Options\nDescription,Qty\nCALL XYZ 04/17/26 105,10\n",
}
TICKERS = ("XYZ", "STC", "STO", "BTO", "BTC", "BOT", "SLD", "SS", "SHRT", "SALE", "LONG", "SELL", "BUY", "S", "L", "CR")
TABLES = {
    "Trades|Recent activity|Blotter|Executed today|": (
        "Date,Action,Symbol,Quantity,Price\n2026-03-02,Buy,{name},{n},99",
        "Symbol,Quantity,Price,Commission\n{name},-{n},99,1",
        "Trade Date,Transaction Type,Symbol,Shares\n02/17/2026,Sell,{name},-{n}\n02/18/2026,Reinvestment,{name},1",
        "Time,Side,Qty,Symbol\n10:05,SLD,{n},{name}260417C00105000",
        "When,Symbol,Qty\n2026-03-02,{name},{n}",
        "Sym,Done\n{name},{n}",
    ),
    "Orders|Working orders|Queue|": (
        "Symbol,Side,Qty,Limit,Status\n{name},Buy,{n},95,Open",
        "Order ID,Symbol,Quantity,TIF\n17,{name}260417P00095000,-{n},GTC",
    ),
    "Cash|Cash flows|Income|": (
        "Date,Description,Amount,Balance\n2026-03-02,BOT +{n} {name} @99,-{n},5120",
        "Symbol,Amount\n{name},{n}",
        "Currency,Balance\nUSD,{n}",
    ),
    "Trades|Fills|Blotter|YESTERDAY|Portfolio transactions": ("Symbol,Quantity\n{name},{n}",),
}


@st.composite
def appended_tables(draw):
    titles = draw(st.sampled_from(list(TABLES)))
    title, table = draw(st.sampled_from(titles.split("|"))), draw(st.sampled_from(TABLES[titles]))
    return (
        "\n" * draw(st.booleans()) + f"{title}\n" * bool(title) + table.replace("{n}", str(draw(st.integers(1, 400))))
    )


@pytest.fixture(scope="module")
def outcome_for(tmp_path_factory):
    folder = tmp_path_factory.mktemp("appended")
    made_up.european().to_csv(folder / "chain.csv", index=False)
    chain = read_chain(folder / "chain.csv")

    @cache
    def run(text, ticker):
        (folder / "book.csv").write_text(text.replace("XYZ", ticker).replace("{name}", ticker))
        chain.attrs["symbol"] = ticker
        return outcome(advise_book(folder / "book.csv", chain))

    return run


@settings(max_examples=200, phases=[Phase.explicit, Phase.generate])
@example(account="options alone", ticker="STC", tables=[])
@example(account="PositionStatement", ticker="XYZ", tables=["Sym,Done\n{name},77"])
@given(
    account=st.sampled_from([*PLAIN, *SAMPLES]),
    ticker=st.sampled_from(TICKERS),
    tables=st.lists(appended_tables(), max_size=3),
)
def test_trades_orders_cash_and_tickers_like_sides_change_no_advice_or_are_refused_by_line(
    outcome_for, account, ticker, tables
):
    text = (PLAIN | SAMPLES)[account]
    expected = outcome_for(text, "XYZ")
    try:
        found = outcome_for(text + "\n".join(tables), ticker)
    except InputError as error:
        found = re.search(r"line \d+: ", str(error)) and expected
    assert found == expected


@pytest.mark.parametrize("account", [*PLAIN, *SAMPLES])
def test_a_real_ticker_that_looks_like_a_side_is_read(outcome_for, account):
    text = (PLAIN | SAMPLES)[account]
    assert {outcome_for(text, ticker) for ticker in ("STC", "SLD", "BTC", "SHRT")} == {outcome_for(text, "XYZ")}
