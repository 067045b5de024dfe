# ruff: noqa: E501  (each sample file reads best on one line)
import datetime as dt
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedging_env import InputError, read_chain
from hedging_env.data.chain_files import columns, read_positions

COLUMNS = ["date", "expiry", "type", "strike", "price", "bid", "ask", "underlying"]
pytestmark = pytest.mark.filterwarnings("ignore::hedging_env.basics.errors.DoubtWarning")

FORMS = {
    "ask before bid": "symbol,date,stock_price_close,option_symbol,option_expiration,strike,call/put,style,ask,bid,settlement\nXYZ,03/04/2021,1250.5,XYZ   210319C01200000,03/19/2021,1200.0,C,E,61,60,0\nXYZ,03/04/2021,1250.5,XYZ   210319P01200000,03/19/2021,1200.0,P,E,10.5,9.5,0",
    "thousandths": "secid,date,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,ticker\n1,20210304,20210319,20210301,C,1200000,60,61,XYZ\n1,20210304,20210319,20210301,P,1200000,9.5,10.5,XYZ",
    "settlement": 'Symbol,Date,Expiry,Option type,Strike Price,Close,LTP,Settle Price,No. of contracts,Underlying Value\nXYZ,04-Mar-2021,19-Mar-2021,CE,"1,200.00",99,-,60.5,-,1250.50\nXYZ,04-Mar-2021,19-Mar-2021,PE,"1,200.00",99,-,10,-,1250.50',
    "both on a row": "[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [EXPIRE_UNIX], [DTE], [C_DELTA], [C_LAST], [C_SIZE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_SIZE], [P_LAST]\n1614891600, 2021-03-04 16:00, 2021-03-04, 1250.5, 2021-03-19, 1616184000, 15, 0.8, 58, 1 x 2, 60, 61, 1200, 9.5, 10.5, 3 x 4, 7",
    "two times of day": "underlying_symbol,quote_date,root,expiration,strike,option_type,close,trade_volume,bid_size_1545,bid_1545,ask_1545,underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod,underlying_bid_eod,underlying_ask_eod\n^XYZ,2021-03-04,XYZ,2021-03-19,1200,C,0,0,5,1,2,0,0,60,61,1250,1251\n^XYZ,2021-03-04,XYZ,2021-03-19,1200,P,0,0,5,1,2,0,0,9.5,10.5,1250,1251",
    "symbols alone": "date,contract,close\n2021-03-04,O:XYZ210319C01200000,60.5\n2021-03-04,O:XYZ210319P01200000,10",
    "german": "Optionen\n\nDatum;Verfall;Typ;Basispreis;Geld;Brief\n04.03.2021;19.03.2021;Call;1.200,0;60,0;61,0\n04.03.2021;19.03.2021;Put;1.200,0;9,5;10,5\nQuelle: wir",
    "straddle view": "Date,Expiry,Bid,Ask,Strike,Bid,Ask\n2021-03-04,2021-03-19,60,61,1200,9.5,10.5",
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="c.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_chain(tmp_path / name, **options)

    return write_and_read


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_vendors_forms_read_by_the_meaning_of_their_columns(read, monkeypatch, form, large):
    text = FORMS[form] + "\n"
    if large:
        monkeypatch.setattr(columns, "HEAD_BYTES", len(text.encode()) - 1)
    chain = read(text)
    assert list(chain) == COLUMNS
    dates = [pd.Timestamp("2021-03-04"), pd.Timestamp("2021-03-19")]
    assert chain[COLUMNS[:5]].to_numpy().tolist() == [[*dates, "call", 1200, 60.5], [*dates, "put", 1200, 10]]
    assert chain["underlying"].fillna(1250.5).tolist() == [1250.5] * 2


def made_up(seed, n_rows):
    rng = np.random.default_rng(seed)
    bid = rng.uniform(1, 2000, n_rows).round(2)
    table = {"date": pd.Timestamp("2021-03-15") + pd.to_timedelta(np.arange(n_rows) * 3 // n_rows, "D")}
    table |= {"expiry": pd.Timestamp("2031-06-20"), "type": "call", "strike": 100.0 + np.arange(n_rows)}
    return pd.DataFrame(table | {"price": bid + 0.5, "bid": bid, "ask": bid + 1, "underlying": 1250.5})


@given(
    seed=st.integers(0, 99),
    n_rows=st.sampled_from([6, 3000]),
    marks=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    date_format=st.sampled_from(["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d"]),
    packing=st.sampled_from(["plain", "gz", "zip of days"]),
)
def test_a_chain_saved_in_any_form_reads_back(tmp_path_factory, seed, n_rows, marks, encoding, date_format, packing):
    chain, path = made_up(seed, n_rows), tmp_path_factory.getbasetemp() / "any-chain"

    def saved(rows):
        text = rows.drop(columns="price").to_csv(index=False, sep=marks[0], decimal=marks[1], date_format=date_format)
        return text.encode(encoding)

    if packing == "zip of days":
        with zipfile.ZipFile(path, "w") as archive:
            for number, (_, rows) in enumerate(chain.groupby("date")):
                archive.writestr(f"{number}.csv", saved(rows))
    else:
        path.write_bytes(gzip.compress(saved(chain)) if packing == "gz" else saved(chain))
    pd.testing.assert_frame_equal(read_chain(path).astype({"type": str}), chain, check_dtype=False)


def test_parquet_workbooks_and_daily_files_named_for_their_date(tmp_path):
    chain, days = made_up(0, 6), tmp_path / "days"
    chain.to_parquet(tmp_path / "c.parquet"), chain.to_excel(tmp_path / "c.xlsx", index=False), days.mkdir()
    for date, rows in chain.groupby("date"):
        rows.drop(columns="date").to_csv(days / f"xyz_{date:%Y%m%d}.csv", index=False)
    for source in (tmp_path / "c.parquet", tmp_path / "c.xlsx", days, sorted(days.iterdir())):
        pd.testing.assert_frame_equal(read_chain(source).astype({"type": str}), chain, check_dtype=False)


def test_crossed_stale_and_repeated_quotes_are_counted_and_two_roots_are_both_kept(read):
    rows = ["SPX,90,2,1,5,1", "SPX,91,0,0,5,0", "SPX,92,1,2,5,1", "SPX,92,1,2,5,1", "SPXW,92,3,4,5,1"]
    chain = read(
        "date,expiry,type,root,strike,bid,ask,last,volume\n"
        + "".join(f"2021-03-04,2021-03-19,C,{row}\n" for row in rows)
    )
    assert chain.attrs["dropped"] == {"stale": 1, "crossed": 1, "repeated": 1}
    np.testing.assert_array_equal(chain[["strike", "price"]], [[91, np.nan], [92, 3.5], [92, 1.5]])
    assert chain["root"].tolist() == ["SPX", "SPXW", "SPX"]


def test_a_contract_that_cannot_be_read_is_dropped_with_a_warning_that_gives_its_line(read):
    text = "date,expiry,type,strike,close\n2021-03-04,2021-03-19,C,9,1\n2021-03-04,2021-03-19,?,10,1\n"
    with pytest.warns(UserWarning, match="1 row.* no readable type.* line 3"):
        assert read(text)["strike"].tolist() == [9]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("", "Total,,,,1234,,"),
        ("", ",Totals,,9,,,"),
        ("yyyy-mm-dd,yyyy-mm-dd,C/P,USD,USD,USD,USD\n", ""),
        (",,,$,$,$,$\n", ""),
    ],
)
def test_a_totals_row_or_a_row_of_units_is_dropped_and_counted(read, monkeypatch, above, below, large):
    rows = "2021-03-04,2021-03-19,C,9,1,2,10\n2021-03-04,2021-03-19,P,9,3,4,10\n"
    text = f"date,expiry,type,strike,bid,ask,underlying\n{above}{rows}{below}\n"
    if large:
        monkeypatch.setattr(columns, "HEAD_BYTES", len(text) - 1)
    chain = read(text)
    assert chain[["price", "underlying"]].to_numpy().tolist() == [[1.5, 10], [3.5, 10]]
    assert (chain.attrs["dropped"], chain.attrs["warnings"]) == ({"no contract": 1}, [])


@pytest.mark.parametrize("place", ["{:%Y-%m-%d}/chain.csv", "{:%Y/%m/%d}/chain.csv", "{:%Y%m%d}/expiry_2031-06-20.csv"])
def test_a_folder_of_dated_subfolders_reads_as_one_chain(tmp_path, place):
    chain = made_up(0, 6)
    for date, rows in chain.groupby("date"):
        (path := tmp_path / place.format(date)).parent.mkdir(parents=True)
        rows.drop(columns="date").to_csv(path, index=False)
    pd.testing.assert_frame_equal(read_chain(tmp_path).astype({"type": str}), chain, check_dtype=False)


def test_row_numbers_are_not_the_underlying_but_an_index_level_is(read):
    chain = made_up(0, 6)
    for table, expected in (
        (chain.reset_index(), 1250.5),
        (chain.drop(columns="underlying").reset_index(), np.nan),
        (chain.drop(columns="underlying").assign(Index=1250), 1250),
    ):
        np.testing.assert_array_equal(read(table.to_csv(index=False))["underlying"], expected)


@pytest.mark.parametrize("level", ["1000", "1001.5", ""])
def test_a_settlement_that_is_the_underlyings_is_not_the_options_price(read, level):
    header = "TradDt,XpryDt,StrkPric,OptnTp,ClsPric,SttlmPric,UndrlygPric,TtlTradgVol\n"
    rows = f"2026-03-04,2026-03-04,1100,CE,0.05,1000,{level},9\n2026-03-04,2026-04-17,900,PE,7,8,{level},9"
    assert read(header + rows)["price"].tolist() == [0.05, 8]


def test_it_asks_for_the_underlying_and_the_quote_date(read):
    two = "symbol,date,expiry,type,strike,close\nAAA,2021-03-04,2021-03-19,C,9,1\nBBB,2021-03-04,2021-03-19,C,9,2"
    with pytest.raises(InputError, match=r"several underlyings \(AAA, BBB\).*--symbol"):
        read(two)
    assert read(two, symbol="bbb")["price"].tolist() == [2]
    undated = "contractSymbol,lastTradeDate,lastPrice\nAAA210319C00009000,2021-03-01 15:22:33+00:00,1"
    with pytest.warns(UserWarning, match="--quote-date"):
        assert read(undated)["date"].isna().all()
    with pytest.warns(UserWarning, match="American"):
        assert read(undated, date=dt.date(2021, 3, 4))["date"].tolist() == [pd.Timestamp("2021-03-04")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("Date,Close\n2021-03-04,5", "no column holds the expiry"),
        ("date,expiry,type,strike\n2021-03-04,2021-03-19,C,9", "no column holds a price"),
        ("date,expiry,type,strike,close\n2021-03-04,2021-03-19,C,9,oops", "line 2.*'oops' is not a number"),
        ("date,expiry,type,strike,close\n01/02/2021,03/04/2021,C,9,1", "ambiguous.*--date-format"),
        ("date,expiry,type,strike,close\n2021-03-04,2021-03-19,C,1,200,1", "more fields"),
    ],
)
def test_bad_chains_name_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_too_many_rows_are_refused_from_the_files_start(read, monkeypatch):
    monkeypatch.setattr(columns, "MAX_ROWS", 1000)
    monkeypatch.setattr(columns.csv, "open_csv", None)
    with pytest.raises(InputError, match="limit of 1,000 rows"):
        read(made_up(0, 5000).to_csv(index=False))


@pytest.mark.parametrize(
    "text",
    [
        "type,strike,expiry,quantity,multiplier\ncall,402.5,2023-03-17,-10,100\nput,390,2023-04-21,5,100\nstock,,,300,",
        "Type; Strike; Expiration; Side; Qty\nC;402,5;17.03.2023;Short;10\nP;390;21.04.2023;Long;5\nShares;;;Long;300",
        'Positions for account\n\nSymbol,Quantity,Market Value\nSPY 03/17/2023 402.50 C,-10,($1)\nSPY 04/21/2023 390.00 P,5,$2\nSPY,300,"$9,000"\nCash & Cash Investments,--,$5\nAccount Total,--,$6',
        "AssetClass,Symbol,Put/Call,Position,Multiplier\nOPT,SPY   230317C00402500,C,-10,100\nOPT,SPY   230421P00390000,P,5,100\nSTK,SPY,,300,1",
    ],
)
def test_positions_read_as_typed_or_exported(tmp_path, text):
    (tmp_path / "b.csv").write_text(text)
    positions = read_positions(tmp_path / "b.csv")
    expected = [["call", 402.5, pd.Timestamp("2023-03-17"), -10], ["put", 390, pd.Timestamp("2023-04-21"), 5]]
    assert (positions.options[["type", "strike", "expiry", "quantity"]].to_numpy().tolist(), positions.shares) == (
        expected,
        300,
    )


def test_a_position_that_is_not_understood_is_named(tmp_path):
    (tmp_path / "b.csv").write_text("type,strike,expiry,quantity\ncall,5,2023-03-17,1\ncal,5,2023-03-17,1\nput,5,,1")
    with pytest.raises(InputError, match=r"line 3: 'cal.*line 4: 'put"):
        read_positions(tmp_path / "b.csv")
