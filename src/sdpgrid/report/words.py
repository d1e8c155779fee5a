"""Numbers, units and lists as a reader wants to see them."""

import re
import unicodedata
from collections.abc import Iterable

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
TIMES = "\N{MULTIPLICATION SIGN}"
DASH = "\N{EN DASH}"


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


def slug(text: str) -> str:
    """Safe as a file name and as an HTML id."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub("[^a-z0-9]+", "-", plain.lower())[:80].strip("-") or "unnamed"
