"""Writes out translog(a, b, prices(c, d), trend(t)) in a formula.

The last of the prices is the *numeraire*. The other prices and the cost are divided by it, which
makes the function homogeneous of degree one in the prices.
"""

import itertools
import re
from typing import NamedTuple

from dgp.errors import InputError
from simlab.data.operators import (
    find_calls,
    has_arithmetic,
    outline_of,
    read_arguments,
    split_outside_brackets,
)

# The number of terms grows as the square of this: 20 arguments give 230.
MAX_ARGUMENTS = 20
# As the last price, this says that the other prices and the cost are already ratios.
ALREADY_RATIOS = "1"


class Call(NamedTuple):
    """One translog(...) in a formula."""

    start: int
    stop: int
    logged: list[str]  # the arguments whose logs are taken, with prices divided by the numeraire
    prices: list[str]
    trends: list[str]  # at most one
    is_centred: bool


def expanded(terms: str) -> str:
    """Put logs, half squares and cross products in place of each call.

    >>> expanded("t + translog(a, b)")
    't + (log(a) + log(b) + I(log(a)^2/2) + log(a):log(b) + I(log(b)^2/2))'
    >>> expanded("translog(a, trend(t))")
    '(log(a) + t + I(log(a)^2/2) + log(a):t + I(t^2/2))'
    """
    for call in reversed(calls(terms)):  # from the end, so that earlier positions stay true
        first_order = [f"log({argument})" for argument in call.logged] + call.trends
        if call.is_centred:
            first_order = [f"center({term})" for term in first_order]
        pairs = itertools.combinations_with_replacement(first_order, 2)
        second_order = [f"I({a}^2/2)" if a == b else f"{a}:{b}" for a, b in pairs]

        written_out = " + ".join(first_order + second_order)
        terms = f"{terms[: call.start]}({written_out}){terms[call.stop :]}"
    return terms


def numeraire(terms: str) -> str | None:
    """The last price, by which the response is divided. It is None if nothing divides it."""
    last_prices = {call.prices[-1] for call in calls(terms) if call.prices}
    if len(last_prices) > 1:
        raise InputError("each prices(...) must end with the same price.", "formula")
    if not last_prices or ALREADY_RATIOS in last_prices:
        return None
    return last_prices.pop()


def normalised(response: str, terms: str) -> str:
    """The response less the log of the numeraire, if the terms have one."""
    last_price = numeraire(terms)
    if last_price is None:
        return response
    if not re.fullmatch(r"\s*(np\.)?(log|ln)\(_*\)\s*", outline_of(response)):
        raise InputError("with prices(...), write the left side as log(cost).", "formula")
    _, slash, denominator = response.rpartition("/")
    if slash and last_price in denominator:
        raise InputError("prices(...) divides the cost for you. Write log(cost).", "formula")
    return f"I({response.strip()} - log({last_price}))"


def calls(terms: str) -> list[Call]:
    """Read each translog(...) in some terms, in the order written."""
    if "translog" not in terms:
        return []
    return [_read_call(terms, match) for match in find_calls(terms, ["translog"])]


def _read_call(terms: str, match: re.Match[str]) -> Call:
    arguments, stop = read_arguments(terms, match)
    call = Call(match.start(), stop, logged=[], prices=[], trends=[], is_centred=False)
    for argument in arguments:
        call = _with_argument(call, argument)

    if any(re.match(r"(np\.)?(log|ln)\(", argument) for argument in call.logged):
        raise InputError("translog(...) takes the logs itself. Give it levels.", "formula")
    variables = call.logged + call.trends
    has_repeats = len(set(variables)) < len(variables)
    if has_repeats or "" in variables or not 1 <= len(variables) <= MAX_ARGUMENTS:
        problem = f"give translog(...) 1 to {MAX_ARGUMENTS} different columns, with commas."
        raise InputError(problem, "formula")
    return call


def _with_argument(call: Call, argument: str) -> Call:
    """Add one argument to a call: prices(...), trend(...), the setting, or a variable."""
    if prices := re.fullmatch(r"prices\s*\((.*)\)", argument, re.DOTALL):
        return _with_prices(call, split_outside_brackets(prices[1], ","))
    if trend := re.fullmatch(r"trend\s*\((.*)\)", argument, re.DOTALL):
        return _with_trend(call, trend[1].strip())
    if setting := re.fullmatch(r"(\w+)\s*=\s*(\w*)", argument):
        return _with_setting(call, name=setting[1], value=setting[2].lower())
    return call._replace(logged=[*call.logged, argument])


def _with_prices(call: Call, prices: list[str]) -> Call:
    if call.prices or len(prices) < 2:
        raise InputError("write prices(...) once, with two prices or more.", "formula")
    prices = [f"({price})" if has_arithmetic(price) else price for price in prices]
    *other_prices, last_price = prices
    if last_price == ALREADY_RATIOS:
        ratios = other_prices
    else:
        ratios = [f"{price}/{last_price}" for price in other_prices]
    return call._replace(logged=call.logged + ratios, prices=prices)


def _with_trend(call: Call, trend: str) -> Call:
    if call.trends or "," in outline_of(trend):
        raise InputError("write trend(...) once, with one column.", "formula")
    return call._replace(trends=[f"I({trend})" if has_arithmetic(trend) else trend])


def _with_setting(call: Call, name: str, value: str) -> Call:
    if name not in ("centered", "centred") or value not in ("true", "false"):
        raise InputError("the one setting of translog(...) is centered=True.", "formula")
    return call._replace(is_centred=value == "true")
