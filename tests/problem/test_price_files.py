# ruff: noqa: E501  (each sample file reads best on one line)
import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hedging_env import InputError, read_prices
from hedging_env.data.price_files import table
from hedging_env.data.price_files.reader import PriceFileWarning

DATES = [dt.date(2021, 3, 12), dt.date(2021, 3, 15), dt.date(2021, 3, 16)]
PRICES = [1234.5, 1240.25, 1228.0]

FORMS = {
    "adjusted close": "Date,Close,Adj Close\n2021-03-12,9,1234.5\n2021-03-13,null,null\n2021-03-15,9,1240.25\n2021-03-16,9,1228",
    "stacked header": "Price,Close,Low\nTicker,LOW,LOW\nDate,,\n2021-03-12,1234.5,1\n2021-03-15,1240.25,1\n2021-03-16,1228,1",
    "ticker on top": ",ABC,ABC\n,Open,Close\nDate,,\n2021-03-12,1,1234.5\n2021-03-15,1,1240.25\n2021-03-16,1,1228",
    "polish, ragged": "Data,Otwarcie,Zamknięcie,Wolumen\r\n2021-03-12,1,1234.5,7\r\n2021-03-15,1,1240.25\r\n2021-03-16,1,1228,7",
    "dollars, newest first": 'Date,Close/Last,Volume\n03/16/2021,"$1,228.00",5\n03/15/2021,"$1,240.25",5\n03/12/2021,"$1,234.50",5',
    "german": '\ufeff"Datum","Zuletzt","+/- %"\n"16.03.2021","1.228,0","1%"\n"15.03.2021","1.240,25","1%"\n"12.03.2021","1.234,5","1%"',
    "series name, dots": "DATE,XYZ100\n2021-03-12,1234.5\n2021-03-14,.\n2021-03-15,1240.25\n2021-03-16,1228",
    "banner, repeat": "example.org\nunix,date,symbol,close\n1,2021-03-12 00:00:00,A,1234.5\n2,2021-03-12,A,1234.5\n3,2021-03-15,A,1240.25\n4,2021-03-16,A,1228",
    "no header": "2021.03.12,00:00,1230,1250,1200,1234.5,9\n2021.03.15,00:00,1230,1250,1200,1240.25,9\n2021.03.16,00:00,1230,1250,1200,1228,9",
    "titles and footer": "Fund A\nAs of;16 March 2021\n\nDate;NAV (EUR)\n12 mars 2021;1 234,50 €\n15 mars 2021;1 240,25 €\n16 mars 2021;1 228,00 €\nAverage;1234\nSource: us",
    "epoch": "time,open,close\n1615507200000,1,1234.5\n1615766400000,1,1240.25\n1615852800000,1,1228",
    "day numbers": "Date\tClose\n44267\t1234.5\n44270\t1240.25\n44271\t1228",
    "zones, row numbers": ",Date,x\n0,2021-03-12 00:00:00+09:00,1234.5\n1,2021-03-15 00:00:00+09:00,1240.25\n2,2021-03-16 00:00:00+09:00,1228",
    "metastock": "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\nA,D,20210312,000000,1234.5\nA,D,20210315,000000,1240.25\nA,D,20210316,000000,1228",
    "aligned": "Date        Adj Close  Volume\n12-Mar-21   1234.50    1\n15-Mar-21   1240.25    1\n16-Mar-21   1228.00    1",
    "dividend row": 'Date,Close\n"Mar 12, 2021",1234.5\n"Mar 15, 2021",0.2 Dividend\n"Mar 15, 2021",1240.25\n"Mar 16, 2021",1228',
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        (tmp_path / "p.csv").write_bytes(text.encode(encoding))
        return read_prices(tmp_path / "p.csv", **options)

    return write_and_read


@pytest.mark.parametrize("form", FORMS)
def test_vendors_forms_read_without_flags(read, form):
    series = read(FORMS[form])
    assert (list(series.index.date), list(series)) == (DATES, PRICES)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Date;Ouverture;Clôture", "cp1252"),
        ("Дата;Открытие;Закрытие", "cp1251"),
        ("日付;始値;終値", "cp932"),
        ("日期;开盘;收盘", "gbk"),
    ],
)
def test_headers_in_legacy_code_pages(read, header, encoding):
    assert list(read(header + "\n2021-03-12;1;2,5\n2021-03-15;1;2,6", encoding)) == [2.5, 2.6]


def test_skipped_and_merged_rows_are_counted(read):
    assert read(FORMS["adjusted close"]).attrs == {"skipped": 1, "merged": 0}
    assert read(FORMS["banner, repeat"]).attrs == {"skipped": 0, "merged": 1}


def test_a_workbook_with_notes_a_title_and_real_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in (["Prices"], [], [None, "Date", "Close"], *([None, date, 1.234] for date in DATES)):
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    series = read_prices(tmp_path / "p.xlsx")
    assert (list(series.index.date), list(series)) == (DATES, [1.234] * 3)


MONTHLY = "Date,Close\n" + "\n".join(f"01/{month:02}/{year},5" for year in (2019, 2020, 2021) for month in range(1, 13))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,Close\n01/02/2021,5\n02/02/2021,6", "line 2.*--date-format"),
        (MONTHLY, "--date-format"),
        ("Date,Close\n13/02/2021,5\n02/14/2021,6", "line 3.*another order"),
        ("Date,Close\n2021-02-30,5\n2021-03-01,5\n2021-03-02,6\n2021-03-03,6", "line 2.*not a date"),
        ("Date,Close\n2021-03-01,5\n2021-03-02,6\n2021-03-03,6\n2021-13-04,6", "line 5.*not a date"),
        ("Date,AAA,BBB\n2021-03-12,5,6\n2021-03-15,5,6", "several.*--column"),
        ("Price,Close,Close\nTicker,A,B\nDate,,\n2021-03-12,5,6\n2021-03-15,5,6", "'Close A', 'Close B'.*--column"),
        ("Date,Ticker,Close\n2021-03-12,A,5\n2021-03-15,B,6", "several tickers"),
        ("Date,Close\n2021-03-12,5\n2021-03-12,6", "lines 2 and 3 give two prices"),
        ("Date,Close\n2021-03-12 09:30,5\n2021-03-12 09:31,6", "intraday"),
        ("Date,Time,Close\n2021-03-12,09:30,5\n2021-03-12,09:31,6", "intraday"),
        ("Date,Close\n2021-03-12,5\n2021-03-15,0", "line 3.*not positive"),
        ("Date,Close\n2021-03-12,5\n2021-03-15,(6.5)", "line 3.*not positive"),
        ("Date,Close\n2021-03-12,5\n2021-03-15,6\n2021-03-16,oops", "line 4.*not a price"),
        ("Date;Close\n2021-03-12;1.234\n2021-03-15;1.240", "--decimal"),
        ("Date;Close\n2021-03-12;1.25\n2021-03-15;1,24", "two decimal marks"),
        ("Date,Close\n2021-03-12,12,5\n2021-03-15,12,6", "more fields"),
        ("Date,Open,Volume\n2021-03-12,5,6\n2021-03-15,5,6", "--column"),
        ("<html>Too many requests</html>", "web page"),
        ("", "empty"),
    ],
)
def test_real_ambiguity_and_bad_rows_name_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_options_settle_what_the_file_cannot(read):
    text = "Date;AAA;BBB\n01/02/2021;5;1.234\n02/02/2021;5;1.240"
    for column in ("bbb", 3):
        series = read(text, column=column, date_format="%d/%m/%Y", decimal=",")
        assert (series.index[0].month, list(series)) == (2, [1234, 1240])


@pytest.mark.parametrize(("last", "concern"), [("2021-03-04,50", "jump"), ("2021-06-01,100", "gap")])
def test_a_jump_or_a_gap_is_a_warning(read, last, concern):
    with pytest.warns(PriceFileWarning, match=concern):
        assert len(read(f"Date,Close\n2021-03-01,100\n2021-03-02,101\n2021-03-03,100\n{last}")) == 4


def test_an_oversized_file_is_refused(tmp_path):
    with (tmp_path / "p.csv").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 20 MB"):
        read_prices(tmp_path / "p.csv")


@settings(max_examples=300)
@given(
    start=st.dates(dt.date(1975, 1, 1), dt.date(2024, 1, 1)),
    level=st.sampled_from([0.7, 45.0, 999.0, 58_000.0]),
    date_form=st.sampled_from(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%m/%d/%y",
            "%Y%m%d",
            "%b %d, %Y",
            "%d-%b-%y",
            "%Y-%m-%dT16:00:00Z",
        ]
    ),
    marks=st.sampled_from([("", "."), (",", "."), (".", ","), ("\u00a0", ","), ("'", "."), ("", ",")]),
    money=st.sampled_from(["{}", "${}", "{} €", "USD {}"]),
    separator=st.sampled_from([",", ";", "\t", "|"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.sampled_from([[], [["Date", "Close"]], [["My prices"], [], ["FECHA", "Último"]], [["date", "abc"]]]),
    holiday=st.sampled_from(["", ".", "null", "#N/A"]),
    newest_first=st.booleans(),
)
def test_a_series_saved_in_any_form_reads_back(
    tmp_path_factory,
    start,
    level,
    date_form,
    marks,
    money,
    separator,
    encoding,
    line_end,
    header,
    holiday,
    newest_first,
):
    dates = pd.bdate_range(start, periods=30)
    prices = (level * np.exp(np.random.default_rng(start.toordinal()).normal(0, 0.01, 30).cumsum())).round(2)
    cells = [money.format(f"{price:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})) for price in prices]
    cells[7] = holiday
    rows = [[date.strftime(date_form), cell] for date, cell in zip(dates, cells, strict=True)]
    lines = [
        separator.join(f'"{c}"' if separator in c else c for c in row)
        for row in header + rows[:: -1 if newest_first else 1]
    ]
    path = tmp_path_factory.getbasetemp() / "any-form.csv"
    path.write_bytes(line_end.join(lines).encode(encoding))
    series = read_prices(path)
    assert list(series.index) == list(dates.delete(7))
    assert list(series) == pytest.approx(np.delete(prices, 7))


@pytest.mark.parametrize("header", ["timestamp,close\n", ""])
@pytest.mark.parametrize("per_second", [1, 1000, 10**9])
@pytest.mark.parametrize("first", ["1927-12-30", "1969-12-15"])
def test_epoch_stamps_before_and_through_1970(read, first, per_second, header):
    dates = pd.bdate_range(first, periods=20)
    rows = (f"{(int(date.timestamp()) + 52_200) * per_second},{50.5 + day}\n" for day, date in enumerate(dates))
    assert read(header + "".join(rows)).index.tolist() == dates.tolist()


def test_stamps_may_change_their_unit_midway(read):
    rows = (f"{(1_735_516_800 + 86_400 * day) * (10**3 if day < 2 else 10**6)},{50.5 + day}\n" for day in range(4))
    assert read("unix,close\n" + "".join(rows)).index.tolist() == pd.date_range("2024-12-30", periods=4).tolist()


@pytest.mark.parametrize("names", ["PERMNO,DlyCalDt,DlyPrc,DlyPrevPrc,DlyCap", "permno,date,prc,openprc,shrout"])
def test_crsps_price_column_and_its_minus_sign_for_a_midpoint(read, names):
    with pytest.warns(PriceFileWarning, match="the first on line 3"):
        prices = read(f"{names}\n10107,20240102,50.5,50.1,9000\n10107,20240103,-51.5,50.5,9100\n")
    assert prices.tolist() == [50.5, 51.5]
