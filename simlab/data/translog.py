"""Writes out translog(a, b, prices(c, d), trend(t)) in a formula."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from dgp.errors import InputError
from simlab.data.operators import outline_of, split_outside_brackets

MOST_ARGUMENTS = 20
# As the last price, it says that the others and the cost are already ratios.
RATIOS = "1"

_CALL = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])(translog)\s*\(""")


class Call(NamedTuple):
    """Where a call lies, and what it has. In ``logged``, prices are divided by the last."""

    start: int
    stop: int
    logged: list[str]
    prices: list[str]
    trends: list[str]
    is_centred: bool


def expanded(terms: str) -> str:
    """Logs, half squares and cross products, in place of each call.

    >>> expanded("t + translog(a, b)")
    't + (log(a) + log(b) + I(log(a)^2/2) + log(a):log(b) + I(log(b)^2/2))'
    >>> expanded("translog(a, trend(t))")
    '(log(a) + t + I(log(a)^2/2) + log(a):t + I(t^2/2))'
    """
    for call in reversed(calls(terms)):
        first = [f"log({argument})" for argument in call.logged] + call.trends
        if call.is_centred:
            first = [f"center({term})" for term in first]
        pairs = itertools.combinations_with_replacement(first, 2)
        second = [f"I({a}^2/2)" if a == b else f"{a}:{b}" for a, b in pairs]
        terms = f"{terms[: call.start]}({' + '.join(first + second)}){terms[call.stop :]}"
    return terms


def numeraire(terms: str) -> str | None:
    """The last price, by which the response is divided. It is None if nothing divides it."""
    last_prices = {call.prices[-1] for call in calls(terms) if call.prices}
    if len(last_prices) > 1:
        raise InputError("each prices(...) must end with the same price.", "formula")
    return next(iter(last_prices - {RATIOS}), None)


def normalised(response: str, terms: str) -> str:
    """The response less the log of the last price, which makes it homogeneous in the prices."""
    if (last := numeraire(terms)) is None:
        return response
    if not re.fullmatch(r"\s*(np\.)?(log|ln)\(_*\)\s*", outline_of(response)):
        raise InputError("with prices(...), write the left side as log(cost).", "formula")
    if "/" in response and last in response.rpartition("/")[2]:
        raise InputError("prices(...) divides the cost for you. Write log(cost).", "formula")
    return f"I({response.strip()} - log({last}))"


def calls(terms: str) -> list[Call]:
    """In the order written."""
    return list(_calls(terms)) if "translog" in terms else []


def _calls(terms: str) -> Iterator[Call]:
    for match in (match for match in _CALL.finditer(terms) if match[1]):
        rest = terms[match.end() - 1 :]
        if (length := outline_of(rest).find(")")) < 0:
            raise InputError("translog( is never closed. Add its bracket.", "formula")
        call = Call(match.start(), match.end() + length, [], [], [], is_centred=False)
        for argument in split_outside_brackets(rest[1:length], ","):
            call = _with_argument(call, argument)
        if any(re.match(r"(np\.)?(log|ln)\(", argument) for argument in call.logged):
            raise InputError("translog(...) takes the logs itself. Give it levels.", "formula")
        every = call.logged + call.trends
        if (
            not (every and all(every))
            or len(set(every)) < len(every)
            or len(every) > MOST_ARGUMENTS
        ):
            problem = f"give translog(...) 1 to {MOST_ARGUMENTS} different columns, with commas."
            raise InputError(problem, "formula")
        yield call


def _with_argument(call: Call, argument: str) -> Call:
    if marked := re.fullmatch(r"prices\s*\((.*)\)", argument, re.DOTALL):
        *others, last = prices = list(map(_enclosed, split_outside_brackets(marked[1], ",")))
        if call.prices or not others:
            raise InputError("write prices(...) once, with two prices or more.", "formula")
        ratios = others if last == RATIOS else [f"{price}/{last}" for price in others]
        return call._replace(logged=call.logged + ratios, prices=prices)
    if marked := re.fullmatch(r"trend\s*\((.*)\)", argument, re.DOTALL):
        trend = marked[1].strip()
        if call.trends or "," in outline_of(trend):
            raise InputError("write trend(...) once, with one column.", "formula")
        return call._replace(trends=[f"I({trend})" if _has_arithmetic(trend) else trend])
    if setting := re.fullmatch(r"(\w+)\s*=\s*(\w*)", argument):
        if setting[1] not in ("centered", "centred") or setting[2].lower() not in ("true", "false"):
            raise InputError("the one setting of translog(...) is centered=True.", "formula")
        return call._replace(is_centred=setting[2].lower() == "true")
    return call._replace(logged=[*call.logged, argument])


def _has_arithmetic(text: str) -> bool:
    return bool(re.search(r"[-+*/]", outline_of(text)))


def _enclosed(text: str) -> str:
    return f"({text})" if _has_arithmetic(text) else text
