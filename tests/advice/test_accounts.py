"""Brokers' layouts. Unless a case says otherwise, the account is `made_up.CONTROL`, whose trade is to sell 105."""

import made_up
import pandas as pd
import pytest

from hedging_env import InputError, read_positions
from hedging_lab import advise_book

CALL, PUT = "XYZ260417C00105000", "XYZ260417P00095000"
SIGNED = f"Symbol,Quantity\n{CALL},-10\n{PUT},-5\n"
TYPED = "call,105,2026-04-17", "put,95,2026-04-17"


def sided(header, short, long):
    return f"Symbol,Quantity,{header}\n{CALL},10,{short}\n{PUT},5,{short}\nXYZ,300,{long}"


def spelt(call, put, shares="XYZ"):
    return f'Symbol,Quantity\n"{call}",-10\n"{put}",-5\n"{shares}",300'


READ = {
    "a side under the header type": f"option_type,strike_price,expiration_date,type,quantity\n{TYPED[0]},short,10\n"
    f"{TYPED[1]},short,5\nstock,,,long,300",
    "a side beside a total": f"Side,Type,Strike,Expiry,Qty\nShort,{TYPED[0]},10\nShort,{TYPED[1]},5\nTotal,,,,15\n"
    "Long,stock,,,300",
    "sell to open": sided("Action", "Sell to Open", "Buy"),
    "a quantity's direction": sided("quantity-direction", "Short", "Long"),
    "a side under an unknown header": sided("Exposure", "WRITTEN", "LONG"),
    "a side under the header position": sided("Position", "Short", "Long"),
    "letters": sided("L/S", "S", "L"),
    "letters under an unknown header": sided("Ind", "S", "B"),
    "signs in a column": sided("Sign", "-", "+"),
    "ones in a column": sided("Direction", "-1", "1"),
    "a flag": sided("isShort", "TRUE", "FALSE"),
    "german": sided("Richtung", "Verkauf", "Kauf"),
    "long and short quantities": f"symbol,longQuantity,shortQuantity\n{CALL},2,12\n{PUT},,5\nXYZ,300,0",
    "a side in the quantity": f"Symbol,Quantity\n{CALL},10 Short\n{PUT},5 SLD\nXYZ,300 shares",
    "brackets and a trailing minus": f"Symbol,Quantity\n{CALL},(10)\n{PUT},5-\nXYZ,+300",
    "a side in the type": "Type,Strike,Expiry,Qty\nShort Call,105,2026-04-17,10\nShort Put,95,2026-04-17,5\n"
    "Long Stock,,,300",
    "a side in the description": "Description,Qty\nShort XYZ 17APR26 105 C,10\nSold XYZ 17APR26 95 P,5\nXYZ,300",
    "a side in the title": f"Short positions\nSymbol,Qty\n{CALL},10\n{PUT},5\nLong positions\nSymbol,Qty\nXYZ,300",
    "a side and a sign": f"Symbol,Quantity,Side\n{CALL},-10,Short\n{PUT},-5,Short\nXYZ,300,Long",
    "a holding period is no side": f"Symbol,Quantity,Term,Rating\n{CALL},-10,Long,\n{PUT},-5,Long,\nXYZ,300,Short,Sell",
    "shares in a cash account": "Symbol,Description,Quantity,Type\nXYZ,XYZ WIDGETS INC,300,Cash\nFUND**,MONEY,9,Cash\n"
    " -XYZ260417C105,XYZ APR 17 2026 $105 CALL,-10,Margin\n -XYZ260417P95,XYZ APR 17 2026 $95 PUT,-5,Margin",
    "blocks with their own headers": "Equities\nSymbol,Description,Qty\nXYZ,XYZ INC,+300\n\nOptions\n"
    "Symbol,Exp,Strike,Type,Qty\nXYZ,17 APR 26,105,CALL,-10\nXYZ,17 APR 26,95,PUT,-5",
    "lots beside summaries": f"Symbol,Quantity,Level\nXYZ,300,SUMMARY\nXYZ,300,LOT\n{CALL},-10,SUMMARY\n"
    f"{CALL},-6,LOT\n{CALL},-4,LOT\n{PUT},-5,LOT",
    "lots with no symbol": f"Symbol,Quantity\n{CALL},-10\nLot 1,-6\nLot 2,-4\n{PUT},-5\nXYZ,300",
    "lots in their own section": f"{SIGNED}XYZ,300\nTax lots\nSymbol,Acquired,Quantity\nXYZ,2025-01-02,100\n"
    "XYZ,2025-03-03,200",
    "lots alone": f"{SIGNED}XYZ,100\nXYZ,200",
    "accounts": f"Account,Symbol,Qty\nA1,{CALL},-5\nA2,{CALL},-5\nA1,{PUT},-5\nA1,XYZ,300\nAll accounts,XYZ,300",
    "accounts in titles": f"Individual ...123\n{SIGNED}XYZ,150\nRoth IRA ...456\nSymbol,Quantity\nXYZ,150",
    "earlier days": f"ReportDate,Symbol,Qty\n20260303,{CALL},-7\n20260304,{CALL},-10\n20260304,{PUT},-5\n"
    "20260304,XYZ,300",
    "other underlyings": f"{SIGNED}XYZ,300\nQRS/B,700\nXYZA,5\nQRS260417C00105000,-3\n/CLM6,2\nCL JUN26 70 C,1",
    "bonds and cash": f"Symbol,Asset Class,Qty\n{CALL},Option,-10\n{PUT},Option,-5\nXYZ,Equity,300\n"
    "912828YK0,Fixed Income,1000\nUSD,Cash,77\nFUNDX,Mutual Fund,3",
    "a fund called total": f"Symbol,Description,Qty\n{CALL},,-10\n{PUT},,-5\nXYZ,XYZ TOTAL RETURN ETF,300\n"
    "XYZ,Total,285\nXYZ Total,,285",
    "weeklys": "Symbol,Description,Quantity\nXYZ,XYZ 17 APR 26 105 CALL,-10\nXYZ,XYZ (Weeklys) 17 APR 26 95 PUT,-5\n"
    "XYZ,XYZ INC,300",
    "futures": f"symbol,type,quantity,multiplier\n{CALL},,-10,100\n{PUT},,-5,100\nXYZ,future,2,50\n/XYZM6,,4,50",
    "a quantity with two names": SIGNED.replace("Quantity", "Qty (Quantity)") + "XYZ,300",
    "shares and contracts": f"Symbol,Shares,Contracts\n{CALL},,-10\n{PUT},,-5\nXYZ,300,",
    "filler": f"Symbol,Asset Category,Quantity\n,,units\nXYZ,Stocks,300\nTotal,Stocks,\n{CALL},Options,-10\n"
    f"Pending Activity,,\nFutures Positions Market Value,Futures,--\n{PUT},Options,-5\nXYZ,Stocks,0",
    "small print": f"{SIGNED}XYZ,300\n" + "".join(f"See page {n} for terms\n" for n in range(9)),
    "sections in the first column": "Statement,Header,Field Name,Field Value\nStatement,Data,Title,Activity\n"
    "Open Positions,Header,Discriminator,Asset Category,Symbol,Quantity,Mult\n"
    "Open Positions,Data,Summary,Stocks,XYZ,300,1\nOpen Positions,Total,,Stocks,,,\n"
    "Open Positions,Data,Summary,Equity and Index Options,XYZ 17APR26 105 C,-10,100\n"
    "Open Positions,Data,Summary,Equity and Index Options,XYZ 17APR26 95 P,-5,100\n"
    "Trades,Header,Discriminator,Asset Category,Symbol,Quantity\nTrades,Data,Order,Stocks,XYZ,100",
    "trades under a title": f"{SIGNED}XYZ,300\nAccount Trade History\nSide,Symbol,Qty\nBUY,XYZ,100",
    "a section with an unknown name": f"Options,Symbol,Qty\nOptions,{CALL},-10\nOptions,{PUT},-5\n"
    "Securities,Symbol,Qty\nSecurities,XYZ,300",
    "a column of codes": f"Code,Symbol,Qty\nA1,{CALL},-10\nA1,{PUT},-5\nB2,XYZ,300",
    "kinds within the trades": f"{SIGNED}XYZ,300\nTrades\nStocks\nSymbol,Qty\nXYZ,1\nOptions\n{PUT},1",
    "words that could be a header": f"Type,Strike,Expiry,Qty,Unit\n{TYPED[0]},-10,\n{TYPED[1]},-5,\n"
    "stock,,,300 long,shares",
    "two months' futures": f"Symbol,Qty,Mult\n{CALL},-10,100\n{PUT},-5,100\n/XYZM6,3,50\n/XYZU6,3,50",
    "one company's name, and notes": f"Company,Type,Strike,Exp,Qty,Strategy\nWidgets Inc,{TYPED[0]},-10,income\n"
    f"Widgets Inc,{TYPED[1]},-5,hedge\nWidgets Inc,stock,,,300,core",
    "a bond by its coupon": f"Symbol,Name,Qty\n{CALL},,-10\n{PUT},,-5\nXYZ,,300\n912828YK0,NTS 1.375% 10/15/2026,5000",
    "a header of signs": sided("+/-", "-", "+"),
    "closed positions": f"Symbol,Qty,Status\n{CALL},-10,Open\n{PUT},-5,Open\nXYZ,300,Open\nXYZ,50,Closed",
    "a closing trade": sided("Action", "STO", "Buy") + f"\n{PUT},2,Sell to Open\n{PUT},2,Buy to Close",
    "underlyings in titles": f"Type,Strike,Expiry,Qty\nQRS\nstock,,,9\nXYZ\n{TYPED[0]},-10\n{TYPED[1]},-5\nstock,,,300",
    "a programming interface": "secType,symbol,lastTradeDateOrContractMonth,strike,right,multiplier,position\n"
    "STK,XYZ,,0.0,,,300.0\nOPT,XYZ,20260417,105.0,C,100,-10.0\nOPT,XYZ,20260417,95.0,P,100,-5.0",
    "a symbol in brackets": spelt(f"XYZ APR2026 105 C [{CALL} 100]", f"XYZ APR2026 95 P [{PUT} 100]"),
    "a terminal's tickers": spelt("XYZ US 04/17/26 C105 Equity", "XYZ US 04/17/26 P95 Equity", "XYZ US Equity"),
    "the type first": spelt("CALL XYZ 04/17/26 105", "Put XYZ $95 Exp April 17, 2026"),
    "apostrophes": spelt("XYZ Apr17'26 105 CALL", "XYZ Apr 17 '26 $95 Put"),
    "a symbol of another kind": "group_name,streamer_symbol,quantity\nXYZ,.XYZ260417C105,-10\nXYZ,.XYZ260417P95,-5\n"
    "XYZ,XYZ,300",
    "options under an unknown header": f"Thing,Qty\n{CALL},-10\n{PUT},-5\nStocks\nSymbol,Qty\nXYZ,300",
    "an index in a fund's name": f"Symbol,Name,Qty\n{CALL},,-10\n{PUT},,-5\nXYZ,TRIPLE S&P500,100\nXYZ,S & P 500,200",
    "a last day of trading": f"Name,Qty,Symbol\nXYZ Apr16'26 105 CALL,-10,{CALL}\n,-5,{PUT}\n,300,XYZ",
    "another security under a number": f"Symbol,Name,Qty\n{CALL},,-10\n{PUT},,-5\nXYZ,WIDGETS,300\n111ABC222,OLDCO,9",
    "a remark for another's quantity": f"Symbol,Qty\n{CALL},-10\nQRS,pending\n{PUT},-5\nXYZ,300",
    "a side that could be a ticker": "Symbol,Name,Qty\nXYZ,STO 17APR26 105 C,10\nXYZ,STO 17APR26 95 P,5\nXYZ,,300",
    "sides in titles that could be tickers": f"STO\nSymbol,Qty\n{CALL},10\n{PUT},5\nBTO\nXYZ,300",
    "a kind in a longer title": f"{SIGNED}US stocks (USD)\nSymbol,Amount\nXYZ,300",
    "a day of purchase": f"{SIGNED}Retirement plan\nTicker,Shares,Purchase date\nXYZ,300,2025-01-03",
    "units beside a lot size": f"Symbol,Units,Lot Size\n{CALL},-1000,100\n{PUT},-500,100\nXYZ,300,1",
    "lots beside a lot size": f"Symbol,Qty,Lot Size\n{CALL},-10,100\n{PUT},-5,100\nXYZ,300,1",
    "the issuer in brackets": spelt(
        "CALL (XYZ) XYZ CORP APR 17 26 $105 (100 SHS)", "PUT (XYZ) XYZ CORP APR 17 26 $95 (100 SHS)"
    ),
    "dashes": spelt("XYZ-17APR26-105-C", "XYZ 100 (Weeklys) 17 APR 26 95 PUT", "xyz"),
}

REFUSED = {
    "an odd side": (sided("Side", "Short", "Long").replace("5,Short", "5,Shrot"), 3, "write long or short"),
    "an odd side under an unknown header": (sided("X", "Short", "Long").replace("5,Short", "5,?"), 3, "'X'"),
    "a blank side": (sided("Side", "Short", "Long").replace("5,Short", "5,"), 3, "write long or short"),
    "sides in unknown words": (sided("Side", "Lyhyt", "Pitkä"), 2, "'Lyhyt'"),
    "one letter": (f"Symbol,Qty,Ind\n{CALL},10,S\n{PUT},5,S", 2, "'Ind'"),
    "letters and an odd cell": (f"Symbol,Qty,Ind\n{CALL},10,S\n{PUT},5,n/a", 2, "'Ind'"),
    "a letter beside minus signs": (f"Symbol,Qty,Ind\n{CALL},10,S\n{PUT},-5,S\nXYZ,300,L", 2, "'Ind'"),
    "long and negative": (f"Symbol,Qty,Side\n{CALL},-10,Long", 2, "long by one cell"),
    "two sides": (f"Symbol,Qty,Side,Action\n{CALL},10,Short,Buy", 2, "long by one cell"),
    "a negative value": (f"Symbol,Qty,Market Value\n{CALL},10,($2316)", 2, "value negative"),
    "a strategy's name": (f"Symbol,Qty,Strategy\n{CALL},10,Short strangle", 2, "may mean that it is sold"),
    "a note": (f"Symbol,Qty,Notes\n{CALL},10,sold on Monday", 2, "may mean that it is sold"),
    "a title that may be a side": (f"Options that we have sold\nSymbol,Qty\n{CALL},10", 3, "may mean that it is sold"),
    "a title that may still hold": (f"Short\nSymbol,Qty\n{CALL},10\nStocks\nXYZ,300", 5, "may mean that it is sold"),
    "letters in a quantity": (f"Symbol,Qty\n{CALL},10 DBT", 2, "not a number"),
    "two quantities": (f"Symbol,Qty,Position\n{CALL},10,-10", 2, "several quantities"),
    "no quantity": (f"{SIGNED}XYZ,#VALUE!", 4, "quantity"),
    "a comma in a quantity": (f"{SIGNED}XYZ,1,300", 4, "do not line up"),
    "a close with no open": (f"Symbol,Qty,Action\n{CALL},10,Sell to Close", 2, "closes more"),
    "a quantity of nothing": (f"{SIGNED},300", 4, "no ticker"),
    "a company's name": (f"{SIGNED}Widgets Incorporated,300", 4, "no ticker"),
    "a security's number": (f"{SIGNED}US0000000001,300", 4, "no ticker"),
    "a ticker with a suffix": (f"{SIGNED}XYZ.B,300", 4, "may or may not be XYZ"),
    "a future or a share": (f"{SIGNED}XYZM6,3", 4, "may or may not be XYZ"),
    "a multiplier on a ticker": (f"Symbol,Qty,Multiplier\n{CALL},-10,100\nXYZ,3,50", 3, "multiplier of 50"),
    "a future with no size": (f"Symbol,Qty,Type\n{CALL},-10,\nXYZ,3,Future", 3, "no usual size"),
    "a warrant": (f"Symbol,Qty,Type\n{CALL},-10,Option\nXYZ,300,Warrant", 3, "neither an option"),
    "an unknown kind": (f"Symbol,Qty,Type\n{CALL},-10,Option\nXYZ,300,Turbo", 3, "'Turbo' may not mean shares"),
    "an option with no day": ("Symbol,Description,Qty\nXYZ,XYZ APR26 105 CALL,-10", 2, "may not mean shares"),
    "an option with no terms": ("Options\nSymbol,Qty\nXYZ,-10", 3, "lacks a type"),
    "two types": (f"Symbol,Type,Qty\n{CALL},Put,-10", 2, "disagree on the type"),
    "two strikes": (f"Symbol,Strike,Qty\n{CALL},100,-10", 2, "disagree on the strike"),
    "two expiries": (f"Symbol,Expiry,Qty\n{CALL},2026-05-15,-10", 2, "disagree on the expiry"),
    "a name with another expiry": (f"Name,Qty,Symbol\nXYZ Apr24'26 105 CALL,-10,{CALL}", 2, "disagree on the expiry"),
    "an open date": ("Type,Strike,Expiry,Qty\ncall,105,04/05/2026,-10", 2, "ambiguous"),
    "an endless date": ("Type,Strike,Expiry,Qty\ncall,105,1e400,-10", 2, "is not a date"),
    "an adjusted contract": (f"{SIGNED}XYZ1260417C00105000,-1", 4, "adjusted"),
    "a line with no underlying": (f"Symbol,Type,Qty\n{CALL},,-10\nQRS,stock,5\n,stock,300", 4, "names no underlying"),
    "lots that do not add up": (f"Symbol,Qty,Level\n{CALL},-10,Summary\n{CALL},-6,Lot", 2, "make -6"),
    "lots with no mark": (f"Symbol,Qty\n{CALL},-10\n{CALL},-6\n{CALL},-4", 2, "summary and its lots"),
    "one lot with no mark": (f"Symbol,Qty,Opened\n{CALL},-10,\n{CALL},-10,2026-01-05", 2, "summary and its lots"),
    "a file pasted twice": (SIGNED + SIGNED, 2, "everything twice"),
    "another table of the same": (f"{SIGNED}Symbol,Qty,Gain\n{CALL},-10,5", 2, "different kinds"),
    "a table after the trades": (f"{SIGNED}Trades\nSymbol,Qty\nXYZ,5\nSymbol,Qty,Mark\nXYZ,300,1", 8, "no title"),
    "shares above the header": (f"XYZ,300\n{SIGNED}", 1, "may list shares"),
    "a bond or a fund of bonds": (f"Symbol,Type,Qty\n{CALL},Option,-10\nXYZ,Fixed Income,300", 3, "may be a bond"),
    "an option called equity": (f"Symbol,Type,Name,Qty\n{CALL},,,-1\nXYZ,Equity,APR 95 PUT,-5", 3, "may not mean"),
    "lots of shares": (f"Symbol,Type,Qty,Multiplier\n{CALL},,-10,100\nXYZ,stock,3,100", 3, "lots of 100"),
    "a spread": (f"{SIGNED}VERTICAL XYZ 17 APR 26 105/110 CALL,-3", 4, "may not mean shares"),
    "shares under a number": (f"Symbol,Name,Qty\n{CALL},,-10\n40417,XYZ WIDGETS,300", 3, "may or may not be XYZ"),
    "a short part": (f"Symbol,Qty,Short Qty\n{CALL},0,10", 2, "several quantities"),
    "a total with no parts": (f"Symbol,Qty,Level\n{CALL},-10,Lot\n{PUT},-5,Total", 3, "what no line lists"),
    "shares that are only a total": (f"Symbol,Qty,Level\n{CALL},-10,Lot\nXYZ,300,Total", 3, "what no line lists"),
    "a title that may be trades": (f"{SIGNED}Trade summary\nSymbol,Qty,Fee\nXYZ,5,1", 6, "may list trades"),
    "trades with no title": (f"{SIGNED}Time,Side,Symbol,Qty\n2026-03-04,Buy,XYZ,5", 5, "may list trades"),
    "a label on one line": (f"Record,Symbol,Qty\nPosition,{CALL},-10\nTrade,XYZ,5", 3, "marked 'Trade'"),
    "a line with another separator": (f"{SIGNED}XYZ;300", 4, "not separated"),
    "shares in a sentence": (f"We hold 300 shares\n{SIGNED}", 1, "not separated"),
    "orders within the table": (f"{SIGNED}Pending Orders\nXYZ,300", 5, "follows 'Pending Orders'"),
    "names under an unknown header": (
        f"Thing,Type,Strike,Exp,Qty\nXYZ,{TYPED[0]},-1\nQRS,stock,,,7",
        3,
        "'QRS' may name",
    ),
    "companies' names": (f"Name,Type,Strike,Exp,Qty\nWidgets Inc,{TYPED[0]},-1\nOther Co,stock,,,7", 3, "may name"),
    "a name beside a ticker": (f"Symbol,Type,Qty\n{CALL},,-1\nOther Company,stock,7", 3, "may name"),
    "a credit": (f"Symbol,Qty,Dr/Cr\n{CALL},10,CR", 2, "may mean that it is sold"),
    "a negative cost": (f"Symbol,Qty,Cost Basis\n{CALL},10,-2000", 2, "may mean that it is sold"),
    "a column of ones": (f"Symbol,Qty,Factor\n{CALL},10,-1\nXYZ,300,1", 2, "'Factor' may give the side"),
    "preferred shares": (f"Symbol,Name,Type,Qty\n{CALL},,,-1\nXYZ,XYZ PREFERRED,Equity,5", 3, "may not mean shares"),
    "a note with a coupon": (f"Symbol,Name,Qty\n{CALL},,-1\nXYZ,XYZ 5.25% 2031,5000", 3, "may not mean shares"),
    "a side or a ticker": (f"{SIGNED}STO CALL 105 04/17/26,10", 4, "STO may be its ticker or its side"),
    "units or lots": (f"Symbol,Net Qty,Lot Size\n{CALL},-130,65", 2, "units, or lots of 65"),
    "units or lots beside part of a share": (f"Symbol,Qty,Lot Size\n{CALL},-130,65\nABC,10.4,1", 2, "or lots of 65"),
    "units that fill no lot": (f"Symbol,Units,Lot Size\n{CALL},-130,65\n{PUT},-50,65", 2, "no whole number of lots"),
    "shares that may be under a number": (f"Symbol,Name,Qty\n{CALL},,-10\n111ABC222,WIDGETS INC,300", 3, "no ticker"),
    "trades by their columns": (f"{SIGNED}Settlement Date,Symbol,Shares\n2026-03-02,XYZ,-300", 5, "may list trades"),
    "trades before the holdings": (f"Symbol,Qty,Commission\nXYZ,300,1\n{SIGNED}", 2, "a column 'Commission'"),
    "an unknown title": (f"{SIGNED}Blotter\nSymbol,Quantity\nXYZ,300", 6, "'Blotter', may list trades"),
    "an unknown header": (f"{SIGNED}Sym,Done\nXYZ,300", 5, "line 4 may be the header"),
    "a table with no quantities": (f"{SIGNED}Symbol,Description,Held\nXYZ,XYZ INC,300", 5, "no column gives"),
}


@pytest.mark.parametrize("layout", READ)
def test_a_brokers_layout_gives_the_plain_files_trade(advise, layout):
    advice = advise(READ[layout])
    assert (advice["holding"], advice["hedges"]["delta"]["trade"]) == (300, -105)
    assert advice["book"]["delta"] == pytest.approx(-195.03, abs=0.01)


def test_a_multiple_of_the_lot_size_among_lots_gets_a_warning(advise):
    advice = advise(f"Symbol,Qty,Lot Size\n{CALL},-200,100\n{PUT},-5,100")
    assert any("read as lots of 100" in warning for warning in advice["warnings"])
    assert not any("lots" in warning for warning in advise(READ["lots beside a lot size"])["warnings"])


@pytest.mark.parametrize("layout", REFUSED)
def test_a_doubt_stops_the_advice_and_names_its_line(advise, layout):
    text, line, cause = REFUSED[layout]
    with pytest.raises(InputError, match=f"line {line}: .*{cause}"):
        advise(text)


def test_every_line_is_a_header_a_holding_or_left_out_with_its_reason(advise):
    advice = advise(f"My account\nSymbol,Qty,Level\n{CALL},-10,\n{CALL},-10,Lot\nQRS,4,\nXYZ,-30,\nTotal,9,\nUSD,5,")
    assert [(each["line"], each["side"], each["shares"]) for each in advice["positions"] + advice["shares"]] == [
        (3, "short", -1000),
        (6, "short", -30),
    ]
    assert {each["line"]: each["reason"] for each in advice["left_out"]} == {
        1: "a title or a remark",
        4: "a lot of the summary on line 3",
        5: "a holding in QRS, not XYZ",
        7: "a total",
        8: "cash",
    }


@pytest.mark.parametrize(
    ("text", "held", "warning"),
    [
        (sided("Side", "Short", ""), 300, "read as long"),
        (sided("Puoli", "Lyhyt", "Pitkä"), 300, "read as bought"),
        (f"{SIGNED}XYZ,150\nXYZ,150", 300, "both count"),
        (f"{SIGNED}Ticker,Shares\nXYZ,300", 300, "has no title"),
        (f"Date,Symbol,Qty,Commission\n2026-03-02,{CALL},-10,1\n2026-03-02,XYZ,300,1", 300, "every trade"),
        ("Symbol,Type,Strike,Expiry,Qty\nXYZ,CE,105,2026-04-17,-130", 0, "count units"),
        (f"Symbol,Type,Qty,Multiplier\n{CALL},,-10,100\nXYZ,stock,300,100", 300, "not applied"),
    ],
)
def test_what_is_likely_but_not_stated_is_read_with_a_warning(advise, text, held, warning):
    advice = advise(text)
    assert advice["holding"] == held
    assert any(warning in each for each in advice["warnings"])


@pytest.mark.parametrize(
    ("row", "header", "cure"),
    [
        ("XYZ,{n} DBT", "", "39 more lines are in doubt; give a known broker's export"),
        ("XYZ,{n},1", "Symbol,Qty,Fee\n", "the first of 40 in doubt: .*put the title Positions or Trades"),
    ],
)
def test_many_doubts_get_one_cure(advise, row, header, cure):
    with pytest.raises(InputError, match=cure) as refusal:
        advise(SIGNED + header + "\n".join(row.format(n=n) for n in range(1, 41)))
    assert str(refusal.value).count("line ") <= 2


def test_a_doubt_that_only_shares_a_letter_with_the_ticker_stops_nothing(advise):
    account = "Symbol,Name,Qty\nS260417C00105000,,-10\nQRS,U S STEEL CL S,many"
    assert advise(account, made_up.european(underlying_symbol="S"))["hedges"]["delta"]["trade"] == 343


def test_a_ticker_that_is_a_word_for_cash_or_a_lot_loses_no_shares(advise):
    lots = "Symbol,Qty,Level\nLOT260417C00105000,-10,Summary\nLOT,300,Summary\nLOT,300,Lot"
    assert advise(lots, made_up.european(underlying_symbol="LOT"))["holding"] == 300
    with pytest.raises(InputError, match=r"line 3: .*cash or shares"):
        advise("Symbol,Qty\nUSD260417C00105000,-10\nUSD,300", made_up.european(underlying_symbol="USD"))


def test_a_share_class_may_be_set_off_by_a_space(advise):
    advice = advise("Symbol,Qty\nBRK B 17APR26 105 C,-10\nBRK B,300", made_up.european(underlying_symbol="BRK.B"))
    assert (advice["holding"], advice["hedges"]["delta"]["trade"]) == (300, 43)


def test_columns_that_are_not_used_are_named(advise):
    advice = advise(f"Symbol,Qty,Mark,Notes,Ind,Level\n{CALL},10,2.3,keep,Sold,Lot")
    assert (advice["unused_columns"], "columns not used: Mark; Notes" in advice.summary()) == (["Mark", "Notes"], True)


def test_the_table_has_every_underlying_and_advice_takes_it_as_it_takes_the_file(advise, tmp_path):
    expected = advise(f"Symbol,Qty,Mult\n{CALL},-10,100\nQRS,40,\n/XYZM6,3,50\nTotal,33,")
    table = read_positions(tmp_path / "book.csv")
    assert list(table) == ["line", "underlying", "type", "strike", "expiry", "quantity", "multiplier"]
    assert table.iloc[0].tolist() == [2, "XYZ", "call", 105, pd.Timestamp("2026-04-17"), -10, 100]
    assert table[["underlying", "type", "multiplier"]][1:].to_numpy().tolist() == [
        ["QRS", "stock", 1],
        ["XYZ", "future", 50],
    ]
    assert advise_book(table, tmp_path / "chain.csv") == expected
    assert read_positions(tmp_path / "book.csv", symbol="qrs")["quantity"].tolist() == [40]
    assert advise_book(table.assign(line=[2, 3, 5]), tmp_path / "chain.csv")["holding"] == 150
    with pytest.raises(InputError, match="line 2: it needs a type"):
        advise_book(table.assign(type=["cal", "stock", "future"]), tmp_path / "chain.csv")


def test_the_symbol_chooses_in_both_files(advise):
    both = pd.concat([made_up.european(), made_up.european(vol=0.6, underlying_symbol="QRS")])
    account = f"{SIGNED}XYZ,300\nQRS260417C00105000,-1"
    assert advise(account, both, symbol="xyz")["hedges"] == advise()["hedges"]
    assert [round(each["vol"], 3) for each in advise(account, both, symbol="QRS")["positions"]] == [0.6]
    with pytest.raises(InputError, match=r"several underlyings \(QRS, XYZ\).*--symbol"):
        advise(account, made_up.european().drop(columns="underlying_symbol"))


def test_an_indexs_futures_count_towards_its_hedge(advise):
    account = "Symbol,Qty,Multiplier\nSPX260417C00105000,-10,100\n/ESM6,3,50\nSPY,40,1\nES 17APR26 105 C,1,50"
    advice = advise(account, made_up.european(underlying_symbol="SPX"))
    assert (advice["holding"], advice["hedges"]["delta"]["trade"]) == (150, 193)
    assert advice["warnings"] == ["options on the index's futures are left out, and the futures are not (line 5)"]


def test_holdings_on_two_sheets_are_not_halved(tmp_path):
    with pd.ExcelWriter(tmp_path / "b.xlsx") as workbook:
        pd.DataFrame({"Symbol": [CALL, PUT], "Qty": [-10, -5]}).to_excel(workbook, sheet_name="Options")
        pd.DataFrame({"Symbol": ["XYZ"], "Qty": [300]}).to_excel(workbook, sheet_name="Shares")
    with pytest.raises(InputError, match=r"several sheets .*Options, Shares"):
        read_positions(tmp_path / "b.xlsx")
