"""Bounds as text. Rounding to the nearest digit would turn half of them into false ones."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

# As many as the terminal prints of an objective.
DIGITS = 10


def rounded_down(value: float, digits: int = DIGITS) -> str:
    return _rounded(value, digits, ROUND_FLOOR)


def rounded_up(value: float, digits: int = DIGITS) -> str:
    return _rounded(value, digits, ROUND_CEILING)


def _rounded(value: float, digits: int, rounding: str) -> str:
    """In the style of the format "g", but decimal throughout, so that nothing rounds twice."""
    context = Context(prec=digits, rounding=rounding)
    number = context.create_decimal_from_float(value + 0.0).normalize(context)
    if -4 <= number.adjusted() < digits:
        return f"{number:f}"
    mantissa, exponent = f"{number:e}".split("e")
    return f"{mantissa}e{int(exponent):+03}"
