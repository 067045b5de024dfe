"""What the words in a list of positions mean. Each function takes a cell or a title as it is written."""

import re

from hedging_env.data.price_files.headers import fold, words_of

LONG = words_of(
    "long buy buyer bought bot bto btc purchased purchase kauf gekauft achat compra koop 买 买入 多 多头 权利仓"
)
SHORT = words_of(
    "short shorted sell seller sold sld sto stc sale write written writer wrote shrt sht ss sellshort shortsell "
    "verkauf verkauft stillhalter vente venta vendita venda verkoop 卖 卖出 空 空头 义务仓"
)
SIDE_CODES = frozenset(["BOT", "BTO", "BTC", "SLD", "STO", "STC", "SHRT", "SHT", "SS", "SALE", "KOOP"])
"""Sides that are as likely to be tickers."""

CREDIT = words_of("cr credit")
"""What a sale brings in, and also what some brokers call a long position."""

CLOSING = words_of("close closing cover btc stc")
_BESIDE_A_SIDE = CLOSING | words_of("to open opening position positions pos you net naked covered")

KINDS = {
    "derivative": words_of(
        "warrant warrants war wt wts cfd cfds swap swaps convertible conv preferred pfd rights certificate forward "
        "structured optionsschein binary"
    ),
    "call": words_of("call calls 认购 看涨"),
    "put": words_of("put puts 认沽 看跌"),
    "option": words_of("option options opt optn fop optidx optstk optionen 期权"),
    "future": words_of("future futures fut futidx futstk 期货"),
    "stock": words_of(
        "stock stocks share shares stk equity equities eq cs common ordinary etf etfs etp adr reit underlying spot "
        "aktie aktien 股票"
    ),
    "bond": words_of("bond bonds bill bills treasury treasuries fixed mutual"),
    "cash": words_of("cash money forex fx currency currencies sweep"),
}
"""In the order in which they win: an "Equity Option" is an option."""

KIND_WORDS: frozenset[str] = frozenset().union(*KINDS.values())
ACCOUNT_TYPES = words_of("margin cash individual joint ira roth regular taxable brokerage")
TOTAL = words_of("total totals subtotal subtotals sum summe gesamt gesamtsumme 合计 总计")
_BESIDE_A_TOTAL = words_of("sub grand account overall net for of all in and index portfolio value position positions")
HOLDINGS = words_of("position positions holding holdings portfolio inventory bestand 持仓")
_BESIDE_A_HEADING = HOLDINGS | words_of("open current and index listed my our securities investments assets")
_ACTIVITY = words_of(
    "trade trades order orders transaction transactions execution executions fills dividends profits performance "
    "watchlist closed realized realised"
)
_MAYBE_ACTIVITY = _ACTIVITY | words_of("history activity transfers changes")
_BESIDE_ACTIVITY = words_of("account history working filled cancelled canceled open pending today s and losses")
LOTS = words_of("lot lots taxlot detail details")
SUMMARY = words_of("summary aggregate aggregated")
CURRENCIES = words_of("usd eur gbp jpy chf cad aud hkd cny cnh inr sek nok dkk sgd twd")
GONE = words_of("closed cancelled canceled rejected expired assigned exercised working unfilled")
"""The status of something that is not held."""


def kind_in(text: str) -> str | None:
    """The key of `KINDS` that a label gives."""
    words = words_of(text)
    if words & KINDS["call"] and words & KINDS["put"]:
        return "option"
    return next((kind for kind, known in KINDS.items() if words & known), None)


def side_in(text: str) -> int:
    """1 for a word for long and -1 for short, wherever in the text it is. 0 for neither, or both.

    >>> side_in("Sell to Open"), side_in("Short Term"), side_in("Long/Short")
    (-1, 0, 0)
    """
    words = words_of(text)
    return 0 if "term" in words else bool(words & LONG) - bool(words & SHORT)


def stated_side(text: str) -> int:
    """As `side_in`, for a label that says nothing else than a side and a kind."""
    return side_in(text) if words_of(text) <= LONG | SHORT | _BESIDE_A_SIDE | KIND_WORDS else 0


def is_heading(text: str) -> bool:
    """Whether a title says only what is listed under it, as "Short options" does."""
    return words_of(text) <= LONG | SHORT | KIND_WORDS | LOTS | SUMMARY | _BESIDE_A_HEADING | {"tax"}


def is_activity(text: str) -> bool:
    """Whether a title or a label is that of trades, orders or income."""
    words = words_of(text)
    return bool(words & _ACTIVITY) and words <= _ACTIVITY | _BESIDE_ACTIVITY | KIND_WORDS | {"positions"}


def is_account(text: str) -> bool:
    """Whether a title names an account, by a word for one or by its number."""
    by_word = r".*\b(accounts?|acct|ira|individual|joint|brokerage|margin|retirement|taxable|konto|depot)\b.*"
    by_number = r"([a-z]{0,3}[-.*x]*|.*(\.\.|xx|\*\*)-?)\d{3,}"
    return re.fullmatch(f"{by_word}|{by_number}", text, re.IGNORECASE) is not None


def without(name: str | None, text: str) -> str:
    """The text less a ticker, which may look like any word.

    >>> without("STC", "Sold STC 17APR26 105 C")
    'Sold  17APR26 105 C'
    """
    return re.sub(rf"(?i)(?<![a-z]){re.escape(name)}(?![a-z])", "", text, count=1) if name else text


def is_vocabulary(text: str) -> bool:
    """Whether a cell has only words that are known here, and so names nothing."""
    return words_of(text) <= KIND_WORDS | LONG | SHORT | _BESIDE_A_SIDE | ACCOUNT_TYPES | LOTS | SUMMARY | CURRENCIES


def mentions_activity(text: str) -> bool:
    """Whether a title that is not surely one of activity may be."""
    words = words_of(text)
    return bool(words & _MAYBE_ACTIVITY) and not words & HOLDINGS


def is_of_holdings(text: str) -> bool:
    """Whether a title says that holdings or their lots follow, and not their changes."""
    return not words_of(text).isdisjoint(HOLDINGS | LOTS) and words_of(text).isdisjoint(_MAYBE_ACTIVITY)


def is_total(text: str, name: str = "") -> bool:
    """Whether a label is that of a total, perhaps of the underlying `name`. A "Total Market ETF" is not."""
    words = words_of(text)
    others = _BESIDE_A_TOTAL | KIND_WORDS | LONG | SHORT | CURRENCIES | words_of(name)
    return bool(words & TOTAL) and words <= TOTAL | others


def is_lot(text: str) -> bool:
    return re.fullmatch(r"(tax |open |position )?(lot|details?)( \d+)?", fold(text)) is not None
