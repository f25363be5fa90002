"""What a header says beside its item: a currency, a multiple, a year, or that it is a ratio."""

import re
import unicodedata
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

from dynclear_gym.data.tables.header import simplified

_CODES = (
    "aed ars aud bdt bgn brl cad chf clp cny cop czk dkk egp eur gbp ghs hkd huf idr ils inr isk "
    "jpy kes krw kzt lcu lkr mxn myr ngn nok npr nzd pen php pkr pln qar ron rsd rub sar sek sgd "
    "thb try twd tzs uah ugx usd vnd zar"
)
_SIGNS = {
    "EUR": "€ euro euros",
    "USD": "$ us$ dollar dollars",
    "GBP": "£ pound pounds",
    "JPY": "¥ yen 円",
    "CNY": "rmb yuan 元",
    "INR": "₹ rs rupees",
    "RUB": "₽ руб",  # noqa: RUF001
}
_CURRENCIES = {code: code.upper() for code in _CODES.split()}
_CURRENCIES |= {sign: code for code, signs in _SIGNS.items() for sign in signs.split()}

_POWERS = {
    3: "k th ths thous thousand thousands tsd tausend milliers miles migliaia 000 000s 1000 тыс 千",
    4: "万",
    5: "lakh lakhs",
    6: "m mn mm mio mln mill million millions millionen millones milioni 000000 млн 百万",
    7: "cr crore crores",
    8: "亿 億",
    9: "b bn bln billion billions md mds mld mrd milliard milliards milliarden miliardi млрд",
    12: "tn trn trillion trillions 兆",
}
_MULTIPLES = {word: 10.0**power for power, words in _POWERS.items() for word in words.split()}
_FILLING = re.compile(
    r"in|en|de|of|as|at|us|end|year|yr|last|avail|fy|[qh][1-4]?|\d{1,2}"
    r"|(jan|febr?)(uary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|(sept?|nov|dec)(ember)?"
    r"|oct(ober)?"
)
_RATIO = re.compile(
    r"(?<!100)(?<!100 )[%‰]|(ratios?|quote|pct|percent(age)?)(?![a-z])|率|比例|占比|процент"
    r"|(?<![a-z])(per ?cent|pro[cz]ent|pour ?cent|por ?cent|por ciento|basis points"
    r"|(perc|bps?|quota|coeficiente|share (of|in))(?![a-z]))"
    r"|(/|(?<![a-z])(to|over)) ?(total ?)?(assets|rwa|risk.?weighted)"
)
_TENS = r"(?:10\^|10\*\*|1e\+?)\d+|10 ?(?:k|[mb]n?|th\w*|[mb]il\w*)\b"
_WORD = re.compile(rf"us\$|[€$£¥₹₽円元%‰]|{_TENS}|\d+|[^\W\d_円元]+")
_BREAK = re.compile(r"[][(){}\n,;:|]| - | in ")
_NO_UNIT = re.compile(
    r"(asset|bank|bond|deposit|exposure|fund|holding|institution|loan|amount|value)s?|loss(es)?"
    r"|liabilit(y|ies)|equity|capital|cet|tier|total|net|gross|book|consolidated|to|from|other"
    r"|adverse|baseline|severe|scenario|credit|market|sovereign"
)
_LETTERS = re.compile(r"(?<![^\W_])(\d\d[ _-]?|\d)?(b|k|m|mm|cr|md|th)(\d\d?)?(?![^\W_])", re.I)


class Heading(NamedTuple):
    """A header, taken apart.

    Attributes:
        item: the header without its unit and date, as `simplified` gives it.
        multiple: 1e6 for millions; 1 if only a currency is named; None if that is not known.
        unknown: the words that stand where a unit would, and that the reader does not know.
    """

    item: str
    currency: str | None
    multiple: float | None
    year: str | None
    is_ratio: bool
    unknown: str


@lru_cache(maxsize=4096)
def read_heading(header: str) -> Heading:
    """Only known words are taken away, so "Total assets (risk-weighted)" stays another item."""
    text = unicodedata.normalize("NFKC", header).casefold().replace("_", " ")
    is_ratio = bool(_RATIO.search(text))
    if is_ratio:
        text = _RATIO.sub(" ", re.sub(r"\bof (total )?(assets|rwa)", " ", text))
    text = re.sub(r"(?<=\d)[,.' ](?=000)", "", text)
    kept, currency, multiple, year = [], None, None, None
    parts = [
        [word for joined in _WORD.findall(part) for word in _apart(joined)]
        for part in _BREAK.split(text)
    ]
    for word in chain(*parts):
        if word in _CURRENCIES:
            currency = currency if word == "$" and currency else _CURRENCIES[word]
        elif word in _MULTIPLES:
            multiple = (multiple or 1) * _MULTIPLES[word]
        elif re.fullmatch(r"(19|20)\d\d(\d\d){0,2}", word):
            year = word[:4]
        elif not _FILLING.fullmatch(word):
            kept.append(word)
    unknown = _in_units(parts[1:], kept, multiple)
    if currency and not (multiple or unknown):
        multiple, unknown = 1.0, _beside_currency(parts[0], kept)
    return Heading(simplified("".join(kept)), currency, multiple, year, is_ratio, unknown)


def without_labels(header: str) -> tuple[str, str]:
    """The header without letters that need not be a unit, as in "loss_12m" and "loss_b".

    Letters beside a currency stay. The second text holds the last that stood without a number.
    """
    lone = ""
    for found in reversed(list(_LETTERS.finditer(header))):
        before, after = header[: found.start()], header[found.end() :]
        last = _WORD.findall(_BREAK.split(before.casefold().replace("_", " "))[-1])[-1:]
        following = _WORD.findall(_BREAK.split(after.casefold().replace("_", " "))[0])
        has_number, has_other = bool(found[1] or found[3]), (read_heading(after).multiple or 1) > 1
        if not _CURRENCIES.keys() & {*last, *following[: not (has_number or has_other)]}:
            header, lone = f"{before} {after}", lone or found[2].lower() * (not has_number)
    return header, lone


def _in_units(parts: list[list[str]], kept: list[str], multiple: float | None) -> str:
    """The unknown words in brackets and the like: beside a unit, or anywhere if none is known."""
    stated = _CURRENCIES.keys() | _MULTIPLES.keys()
    words = chain(*(part for part in parts if stated & set(part) or not multiple))
    return " ".join(word for word in words if word in kept and not _NO_UNIT.fullmatch(word))


def _beside_currency(words: list[str], kept: list[str]) -> str:
    """The unknown words next to a bare currency. A header's only word is its item."""
    pairs = pairwise(word for word in words if word in kept or word in _CURRENCIES)
    beside = [list(pair) for pair in pairs if _CURRENCIES.keys() & pair]
    return _in_units(beside, kept, None) if len(kept) > 1 else ""


def _apart(word: str) -> list[str]:
    """A currency and a multiple that are written as one word, as in "EURm" and "TEUR"."""
    for code, multiple in ((word[:3], word[3:]), (word[-3:], re.sub("^t$", "k", word[:-3]))):
        if len(code) == 3 and code in _CURRENCIES and multiple in _MULTIPLES:
            return [code, multiple]
    return [word]
