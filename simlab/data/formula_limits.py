"""Refuses, before any work, a formula that is far larger than anyone writes."""

import ast
import math
import re

from dgp.errors import InputError
from simlab.data.names import QUOTED
from simlab.data.operators import outline_of

# Parsing takes time in proportion to the length, or worse.
MAX_CHARACTERS = 50_000
# Brackets are parsed by recursion, which must not overflow the stack.
MAX_DEPTH = 30
# A short product of sums can expand to millions of terms.
MAX_TERMS = 2_000
# Dummies for a column of identifiers would fill the memory.
MAX_COLUMNS = 5_000
# The largest power of a constant, since Python would work on 9^9^9 for ever. It is also the largest
# degree or number of knots of a polynomial or spline, which has a column for each.
MAX_CONSTANT = 100

# A sum raised to this power is refused outright, so that counting its terms stays quick.
_REFUSED_POWER = 99
# At this power a sum of two terms is already far over the limit, and a float cannot overflow.
_MAX_COUNTED_POWER = 30
# The repeats that formulaic forms and then removes cost less than terms, so this many count as one.
_REPEATS_PER_TERM = 20

# formulaic's polynomials and splines.
_BASIS_FUNCTIONS = ("poly", "bs", "cr", "cs", "cc")
# The operators between terms, from those that bind least tightly.
_OPERATORS_BY_PRECEDENCE = ("+-", "*/", ":", "^")


def require_modest(text: str, option: str) -> None:
    """Refuse a formula that is too long, or whose brackets are nested too deeply."""
    if len(text) > MAX_CHARACTERS:
        raise over_limit(f"{MAX_CHARACTERS:,} characters", option)

    depth = 0
    for token in re.findall(QUOTED + r"|[][(){}]", text):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if depth > MAX_DEPTH:
            raise over_limit(f"{MAX_DEPTH} brackets within each other", option)


def require_few_terms(source: str, option: str) -> None:
    """Refuse a formula whose products and powers of sums would expand to too many terms."""
    if _count_terms(source.replace("**", "^")) > MAX_TERMS:
        raise over_limit(f"{MAX_TERMS:,} terms, once its products are written out", option)


def require_small_constants(tree: ast.AST) -> None:
    """Raise a SyntaxError for a huge power of a number, or a huge degree of a basis."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and _is_huge_power(node):
            raise SyntaxError(f"a number's power may be at most {MAX_CONSTANT}")
        if isinstance(node, ast.Call) and _is_huge_basis(node):
            raise SyntaxError(f"a degree may be at most {MAX_CONSTANT}")


def over_limit(limit: str, option: str) -> InputError:
    """The error for a formula that exceeds a limit, such as "2,000 terms"."""
    return InputError(f"it is over the limit of {limit}. Simplify it.", option)


def _is_huge_power(operation: ast.BinOp) -> bool:
    if not isinstance(operation.op, ast.Pow):
        return False
    is_constant = not any(isinstance(node, ast.Name) for node in ast.walk(operation))
    n_powers = sum(isinstance(node, ast.Pow) for node in ast.walk(operation))
    return is_constant and (n_powers > 1 or _size_bound(operation.right) > MAX_CONSTANT)


def _is_huge_basis(call: ast.Call) -> bool:
    if ast.unparse(call.func) not in _BASIS_FUNCTIONS:
        return False
    # The size is the second argument, or is given by keyword.
    sizes = call.args[1:2]
    sizes += [keyword.value for keyword in call.keywords if keyword.arg in ("df", "degree")]
    return any(_size_bound(size) > MAX_CONSTANT for size in sizes)


def _size_bound(expression: ast.AST) -> float:
    """A rough bound on a constant expression: the product of its numbers. A power has none."""
    if isinstance(expression, ast.BinOp) and isinstance(expression.op, ast.Pow):
        return math.inf
    constants = [node.value for node in ast.walk(expression) if isinstance(node, ast.Constant)]
    return math.prod(abs(value) for value in constants if isinstance(value, int | float))


def _count_terms(text: str) -> float:
    """An upper bound on the number of terms that a formula expands to."""
    text = text.strip()
    outline = outline_of(text)
    for signs in _OPERATORS_BY_PRECEDENCE:
        if any(sign in outline for sign in signs):
            spans = re.finditer(f"[^{re.escape(signs)}]+", outline)
            operands = [text[span.start() : span.end()] for span in spans]
            return _count_combined_terms(signs, operands)

    is_bracketed = re.fullmatch(r"\(_*\)", outline)
    return _count_terms(text[1:-1]) if is_bracketed else 1.0


def _count_combined_terms(signs: str, operands: list[str]) -> float:
    """An upper bound on the number of terms, when these signs stand between these operands."""
    counts = list(map(_count_terms, operands))
    if signs == "+-" or not operands:
        return sum(counts)
    if signs == "*/":  # a*b is a + b + a:b
        return math.prod(count + 1 for count in counts) - 1
    if signs == ":":
        return math.prod(counts)
    return _count_terms_of_power(counts[0], exponents=operands[1:])


def _count_terms_of_power(n_terms: float, exponents: list[str]) -> float:
    """An upper bound on the number of terms in a power of a sum of ``n_terms``."""
    whole_exponents = [int(text) for text in exponents if re.fullmatch(r"\s*\d{1,99}\s*", text)]
    power = math.prod(min(exponent, _REFUSED_POWER) for exponent in whole_exponents)
    if n_terms > MAX_TERMS or power >= _REFUSED_POWER:
        return math.inf

    n_distinct = sum(math.comb(int(n_terms), size) for size in range(1, power + 1))
    # formulaic forms every ordered choice of that many terms before it removes the repeats.
    n_ordered = n_terms ** min(power, _MAX_COUNTED_POWER)
    return max(n_distinct, n_ordered / _REPEATS_PER_TERM)
