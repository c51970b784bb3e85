"""Writes numbers with as many digits as their error supports."""

import math

MISSING = "-"
# A smaller p-value is written as "< 0.001", as papers write it.
SMALLEST_P_VALUE_SHOWN = 0.001

# A number this large would make its column too wide, so it is written with an exponent.
_TOO_LARGE_ALONE = 1e9
# Beside its error a number takes twice the room, so it gets an exponent sooner.
_TOO_LARGE_WITH_ERROR = 1e7
_MOST_DECIMALS = 7
# An error of at most this share of its value is only floating-point rounding.
_ROUNDING_SHARE = 1e-12
# An error below this is close to underflow, and is written as 0 whatever the value.
_SMALLEST_ERROR = 1e-300


def plain(value: float, digits: int = 4) -> str:
    """Write a number that has no error, to this many significant digits or as a whole number.

    >>> plain(0.123456), plain(12345.0), plain(math.nan)
    ('0.1235', '12,345', '-')
    """
    if math.isnan(value):
        return MISSING
    if 10 ** (digits - 1) <= abs(value) < _TOO_LARGE_ALONE:
        return f"{value:,.0f}"
    return f"{value + 0:.{digits}g}"  # adding 0 turns -0.0 into 0.0


def with_error(value: float, error: float, digits: int = 1) -> str:
    """Write a value and its error, both rounded at the error's first ``digits`` digits.

    An error that starts with 1 or 2 keeps at least two digits.

    >>> with_error(0.12345, 0.0042), with_error(0.12345, 0.0012), with_error(-0.0001, 0.04)
    ('0.123 (0.004)', '0.1235 (0.0012)', '0.00 (0.04)')
    >>> with_error(1234.5, 56), with_error(3.21e-9, 4e-10), with_error(1, 0)
    ('1,230 (60)', '3.2e-09 (4e-10)', '1 (0)')
    """
    if not (math.isfinite(value) and math.isfinite(error)):
        return plain(value)
    if error <= _ROUNDING_SHARE * abs(value) or error < _SMALLEST_ERROR:
        return f"{plain(value)} (0)"

    fewest_digits = 2 if f"{error:e}".startswith(("1", "2")) else 1
    error_digits = max(digits, fewest_digits)
    decimals = error_digits - 1 - _exponent_of(error)
    value = round(value, decimals) + 0.0  # adding 0 turns -0.0 into 0.0
    error = round(error, decimals)

    if decimals > _MOST_DECIMALS or max(abs(value), error) >= _TOO_LARGE_WITH_ERROR:
        places = max(_exponent_of(value) + decimals, 0)
        value_text = f"{value:.{places}e}" if value else "0"
        return f"{value_text} ({error:.{error_digits - 1}e})"
    places = max(decimals, 0)
    return f"{value:,.{places}f} ({error:,.{places}f})"


def rounded(value: float, error: float) -> str:
    """Write a value alone, to the digits that its error supports.

    >>> rounded(0.12345, 0.0042)
    '0.123'
    """
    return without_error(with_error(value, error))


def without_error(text: str) -> str:
    """Drop the error, if there is one, from a number that is already written.

    >>> without_error("0.123 (0.004)"), without_error("12")
    ('0.123', '12')
    """
    return text.partition(" ")[0]


def interval(lower: float, upper: float) -> str:
    """Write an interval's two ends, or nothing if it is missing.

    >>> interval(0.12345, math.inf), interval(math.nan, math.nan)
    ('0.1235 to inf', '')
    """
    return "" if math.isnan(lower) else f"{plain(lower)} to {plain(upper)}"


def _exponent_of(number: float) -> int:
    """The power of ten in the number's scientific notation."""
    return int(f"{number:e}".partition("e")[2])
