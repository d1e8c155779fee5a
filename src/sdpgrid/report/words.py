"""Numbers, units and lists as a reader wants to see them."""

import re
import unicodedata
from collections.abc import Iterable

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A file name may have 255 bytes, and holds two slugs.
_SLUG_BYTES = 80
TIMES = "\N{MULTIPLICATION SIGN}"
DASH = "\N{EN DASH}"
AT_LEAST = "\N{GREATER-THAN OR EQUAL TO}"


def rounded(value: float, digits: int = 3) -> str:
    """Significant digits, in plain notation wherever that stays short."""
    value = float(f"{value:.{digits}g}")
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def seconds(value: float) -> str:
    return f"{rounded(1000 * value)} ms" if value < 0.9995 else f"{rounded(value)} s"


def mebibytes(value: float) -> str:
    return "under 1 MiB" if value < 1 else f"{rounded(value)} MiB"


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str], most: int = 6, separator: str | None = None) -> str:
    """Such as "a, b and 3 more"."""
    names = list(dict.fromkeys(items))
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    if len(names) < 2:
        return "".join(names)
    separator = separator or ("; " if any("," in name for name in names) else ", ")
    last = " and " if separator == ", " else f"{separator}and "
    return separator.join(names[:-1]) + last + names[-1]


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def slug(text: str) -> str:
    """Safe as a file name and as an HTML id. Letters of every script stay, and so do emoji."""
    plain = "".join(x if _is_kept(x) else "-" for x in unicodedata.normalize("NFKC", text).lower())
    short = re.sub("-+", "-", plain).encode()[:_SLUG_BYTES].decode(errors="ignore")
    return short.strip("-") or "unnamed"


def unique(stem: str, taken: set[str]) -> str:
    """The stem, numbered if need be, which is then taken too. File systems may ignore case."""
    name, copies = stem, 1
    while name.casefold() in taken:
        copies += 1
        name = f"{stem}-{copies}"
    taken.add(name.casefold())
    return name


def _is_kept(character: str) -> bool:
    category = unicodedata.category(character)
    return category[0] in "LMN" or category == "So"
