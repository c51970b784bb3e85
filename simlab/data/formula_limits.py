"""Refuses, before any work, a formula that is far larger than anyone writes."""

import ast
import math
import re

from dgp.errors import InputError
from simlab.data.operators import outline_of

MAX_CHARACTERS, MAX_DEPTH, MAX_TERMS, MAX_COLUMNS = 50_000, 30, 2_000, 5_000
# Of a power of constants, and of the degree or the knots of a polynomial or spline.
MAX_CONSTANT = 100

_BASES = ("poly", "bs", "cr", "cs", "cc")


def require_modest(text: str, option: str) -> None:
    """Check the length and the nesting."""
    if len(text) > MAX_CHARACTERS:
        raise over_limit(f"{MAX_CHARACTERS:,} characters", option)
    depth = 0
    for bracket in re.findall(r"""`[^`]*`|"[^"]*"|'[^']*'|[][(){}]""", text):
        depth += {**dict.fromkeys("([{", 1), **dict.fromkeys(")]}", -1)}.get(bracket, 0)
        if depth > MAX_DEPTH:
            raise over_limit(f"{MAX_DEPTH} brackets within each other", option)


def require_few_terms(source: str, option: str) -> None:
    """Count what products and powers of sums would expand to."""
    if _n_terms(source.replace("**", "^")) > MAX_TERMS:
        raise over_limit(f"{MAX_TERMS:,} terms, once its products are written out", option)


def require_small_constants(tree: ast.AST) -> None:
    """Python would work on 9^9^9 for ever, and a basis has a column for each degree."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            is_constant = not any(isinstance(part, ast.Name) for part in ast.walk(node))
            n_powers = sum(isinstance(part, ast.Pow) for part in ast.walk(node))
            if is_constant and (n_powers > 1 or _largest(node.right) > MAX_CONSTANT):
                raise SyntaxError(f"a number's power may be at most {MAX_CONSTANT}")
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _BASES:
            sizes = [
                *node.args[1:2],
                *(k.value for k in node.keywords if k.arg in ("df", "degree")),
            ]
            if any(_largest(size) > MAX_CONSTANT for size in sizes):
                raise SyntaxError(f"a degree may be at most {MAX_CONSTANT}")


def over_limit(limit: str, option: str) -> InputError:
    """The error for any of these."""
    return InputError(f"it is over the limit of {limit}. Simplify it.", option)


def _largest(node: ast.AST) -> float:
    """A bound on a constant. Arithmetic between several could give anything."""
    numbers = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
    sizes = [abs(number) for number in numbers if isinstance(number, int | float)]
    return (
        math.inf
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        else math.prod(sizes)
    )


def _n_terms(text: str) -> float:
    """An upper bound."""
    text = text.strip()
    outline = outline_of(text)
    for signs in ("+-", "*/", ":", "^"):
        if any(sign in outline for sign in signs):
            spans = re.finditer(f"[^{re.escape(signs)}]+", outline)
            return _combined(signs, [text[span.start() : span.end()] for span in spans])
    return _n_terms(text[1:-1]) if re.fullmatch(r"\(_*\)", outline) else 1.0


def _combined(signs: str, parts: list[str]) -> float:
    counts = list(map(_n_terms, parts))
    if signs == "+-" or not parts:
        return sum(counts)
    if signs == "*/":
        return math.prod(count + 1 for count in counts) - 1
    if signs == ":":
        return math.prod(counts)
    # formulaic forms every ordered choice of that many terms before it removes the repeats.
    powers = (min(int(part), 99) for part in parts[1:] if re.fullmatch(r"\s*\d{1,99}\s*", part))
    power = min(math.prod(powers), 99)
    if counts[0] > MAX_TERMS or power == 99:
        return math.inf
    distinct = sum(math.comb(int(counts[0]), size) for size in range(1, power + 1))
    return max(distinct, counts[0] ** min(power, 30) / 20)
