"""What a column's header says that it holds, in the languages that vendors use."""

import re
import unicodedata
from functools import lru_cache


def fold(text: str) -> str:
    """Lower-case words without accents, punctuation or units: "Clôture (EUR)" -> "cloture eur"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("ł", "l").replace("ı", "i")
    plain = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", plain)))


@lru_cache(maxsize=4096)
def words_of(text: str) -> frozenset[str]:
    return frozenset(fold(text).split())


DATE = words_of(
    "date dates datum data fecha dato day tag jour datetime timestamp time tarih päivämäärä dátum tanggal ngày "
    "tradedate datadate caldt dtyyyymmdd unix epoch дата 日期 日付 年月日 交易日期 날짜 일자"
)
ADJUSTED = words_of(
    "adj adjusted ajustado ajusté ajustée bereinigt bereinigter aggiustata rettificata skorygowane 調整後終値"
)
CLOSE = words_of(
    "close closing closeprice adjclose prccd schluss schlusskurs clôture fermeture cierre chiusura fechamento fecho "
    "zamknięcie slot slotkoers stängning stängningskurs slutkurs lukkekurs sluttkurs kapanış záró zavírací "
    "закрытие закрытия 終値 調整後終値 收盘 收盘价 收盤 收盤價 종가"
)
LAST = words_of(
    "last zuletzt letzter dernier último ultimo ostatnio laatste senaste şimdi son settle settlement terakhir"
)
PRICE = words_of(
    "price prices preis kurs prix cours precio prezzo preço koers cena nav value wert level px prc цена 価格 价格"
)
OTHER = words_of(
    "open opening high low volume vol change chg return returns prev previous pre prior "
    "preclose prevclose yesterday yday lag lagged next 昨收 昨收价 前收盘 前收盘价 pct percent time bid ask dividend "
    "dividends split splits turnover trades vwap interest eröffnung eröffn erster hoch tief volumen umsatz "
    "ouverture ouv haut bas apertura abertura máximo mínimo máxima mínima massimo minimo otwarcie najwyższy "
    "najniższy wolumen var variation vortag открытие объём 始値 高値 安値 出来高 开盘 开盘价 最高 最低 成交量"
)
NO_TICKER = words_of("last price prc nav value level kurs prix")
SPLIT = words_of("split splits")
IMPLIED = words_of("vol implied")
TICKER = words_of("ticker symbol symbole simbolo símbolo isin ric code name instrument security stock tic permno secid")


ADJUSTED_RANK = 4


def _header_words(header: str) -> set[str]:
    """CRSP's names, such as DlyPrc and dlyprevprc, are "daily" and a word."""
    return {word.removeprefix("dly") for word in words_of(header)} - {""}


def price_rank(header: str) -> int:
    """4 for an adjusted close, 3 a close, 2 a last price, 1 a price, 0 unknown and -1 something else."""
    words = _header_words(header)
    if words & OTHER or "%" in header:
        return -1
    if words & (CLOSE | LAST | PRICE) and (words & ADJUSTED or "adjclose" in words):
        return ADJUSTED_RANK
    return next((rank for rank, known in ((3, CLOSE), (2, LAST), (1, PRICE)) if words & known), 0)


def says(header: str, vocabulary: frozenset[str]) -> bool:
    """Whether any word of the header is in the vocabulary."""
    return not vocabulary.isdisjoint(_header_words(header))


def known_words(text: str) -> int:
    """How many header words the text has: the mark of the right code page."""
    return len(words_of(text) & (DATE | CLOSE | LAST | PRICE | OTHER))
