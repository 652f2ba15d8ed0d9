"""How numbers are spelt in cells of text."""

from __future__ import annotations

import math
import re
import unicodedata

# A space or an apostrophe between thousands. A plain space counts only in a number that has decimals.
_GROUPING = re.compile(r"(?<=\d)(?:[\xa0\u202f'\u2019]| (?=(?:\d{3} )*\d{3}[.,]\d))(?=\d{3}(?!\d))")
# {0} is the decimal mark and {1} the thousands mark. Digits are limited, as `int` refuses very long numbers.
_NUMBER = r"-?(?:(?:0|[1-9]\d{{0,999}}|[1-9]\d{{0,2}}(?:{1}\d{{3}})+)(?:{0}\d+)?|{0}\d+)(?:[eE][-+]?\d+)?|-?inf"
_NUMBERS = {mark: re.compile(_NUMBER.format(f"[{mark}]", f"[{other}]"), re.ASCII) for mark, other in (".,", ",.")}

# The signs and abbreviations that stand beside a number, or in a row of units under the header.
UNIT = re.compile(
    r"[$€£¥₹%‰°]|usd|eur|gbp|chf|jpy|°[cf]|[kmµμ]?g|t|lbs?|oz|[kcmµμn]?m[²³23]?|ft|mi|ha|m?l|[mµμn]?s|sec|min|h"
    r"|km/h|m/s|mph|[kmg]?(wh?|hz|pa|b)|hpa|bar|psi|ppm|pcs",
    re.IGNORECASE,
)
_FIGURES = r"[-+\N{MINUS SIGN}]?(\d[\d.,'\u2019 ]*)?\d"


def number(cell: str, decimal: str) -> int | float:
    """The number that a cell spells with that decimal mark. Anything else, such as `007`, raises `ValueError`."""
    text = _GROUPING.sub("", cell).replace("\N{MINUS SIGN}", "-")
    if not _NUMBERS[decimal].fullmatch(text):
        raise ValueError(cell)
    text = text.replace("," if decimal == "." else ".", "").replace(",", ".")
    value = int(text) if text.lstrip("-").isdigit() else float(text)
    if isinstance(value, float) and math.isinf(value) and "inf" not in text:  # It is too large for a float.
        raise ValueError(cell)
    return value


def is_amount(cell: str) -> bool:
    """Whether a cell is a number in a notation that `number` does not take, such as `$5`, `12 kg`, `(7.50)` or `3-`."""
    text = unicodedata.normalize("NFKC", cell).strip()  # This gives wide digits their usual form.
    if re.fullmatch(rf"\({_FIGURES}\)|{_FIGURES}-|-?[$€£¥₹] ?{_FIGURES}", text):
        return True
    if re.fullmatch(_FIGURES, text):
        return any(char.isdigit() and not char.isascii() for char in cell)
    # A letter without a space before it is more often part of a name, such as that of the seat `12B`.
    found = re.fullmatch(rf"{_FIGURES}(?: (?P<spaced>\S+)|(?P<joined>[^\w\s]|\D\S+))", text)
    return bool(found and UNIT.fullmatch(found["spaced"] or found["joined"]))
