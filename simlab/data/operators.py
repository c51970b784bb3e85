"""Reads the brackets and operators of a formula, and refuses those that would be misread.

In a formula, ``^``, ``*``, ``/`` and ``-`` combine terms, though a user may have meant arithmetic.
A formula's *outline* has underscores for all that is inside brackets or quotes. It is as long as
the formula, so a sign that is found in the outline has the same position in the formula.
"""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator

from dgp.errors import DataWarning, InputError
from simlab.data.names import QUOTED, column_of, without_aliases

# One piece of a term: any character but + - ( ), or a bracket with at most one level inside it.
_TERM_PIECE = r"[^+\-()]|\((?:[^()]|\([^()]*\))*\)"
_NUMBER = re.compile(r"[\d.]+")


def blank_quotes(source: str) -> str:
    """Put underscores in place of all that is in quotes or backticks, and of those marks."""
    return re.sub(QUOTED, lambda quoted: "_" * len(quoted[0]), source)


def outline_of(source: str) -> str:
    """The formula with underscores for the inside of each bracket, and for each quote.

    >>> outline_of("log(a + b) - `c d`")
    'log(_____) - _____'
    """
    depth = 0
    outline = []
    for character in blank_quotes(source):
        if character in ")]}":
            depth -= 1
        outline.append(character if depth == 0 else "_")
        if character in "([{":
            depth += 1
    return "".join(outline)


def has_arithmetic(text: str) -> bool:
    """Whether a text has ``+``, ``-``, ``*`` or ``/`` outside its brackets and quotes."""
    return bool(re.search(r"[-+*/]", outline_of(text)))


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at the separators that no bracket or backtick encloses.

    >>> split_outside_brackets("f(a, b), 2", ",")
    ['f(a, b)', '2']
    """
    pieces = re.finditer(f"[^{separator}]+", outline_of(text))
    return [text[piece.start() : piece.end()].strip() for piece in pieces] or [""]


def find_calls(formula: str, function_names: Iterable[str]) -> list[re.Match[str]]:
    """Match each call to these functions up to its opening bracket, unless it is in quotes.

    A match has the function's name as its group ``function``.
    """
    pattern = rf"{QUOTED}|(?<![\w.])(?P<function>{'|'.join(function_names)})\s*\("
    return [match for match in re.finditer(pattern, formula) if match["function"]]


def read_arguments(formula: str, call: re.Match[str]) -> tuple[list[str], int]:
    """The arguments of a call that ``find_calls`` matched, and the position just after the call."""
    from_bracket = formula[call.end() - 1 :]
    closing = outline_of(from_bracket).find(")")
    if closing < 0:
        raise InputError(f"{call['function']}( is never closed. Add its bracket.", "formula")
    return split_outside_brackets(from_bracket[1:closing], ","), call.end() + closing


def refuse_powers(source: str, option: str) -> None:
    """Refuse x^2 and x*x, which a formula takes for x, and also 2*x, a lone dot and factor(x)."""
    for term, outline in _terms_and_outlines(source):
        spans = re.finditer(r"[^:*]+", outline)
        factors = [term[span.start() : span.end()].strip() for span in spans]

        # A power or a product of a sum, such as (a + b)^2, is meant to be expanded.
        starts_with_sum = bool(factors) and factors[0].startswith("(") and "+" in factors[0]
        if not starts_with_sum:
            if "**" in outline or len(set(factors)) < len(factors):
                raise _arithmetic_error(term, "it loses the power", option)
            if "*" in outline and any(map(_NUMBER.fullmatch, factors)):
                raise _arithmetic_error(term, "* crosses terms", option)
        if term.strip() == ".":
            raise InputError("list the terms; a dot does not stand for all columns.", option)

    if re.search(r"(?<![\w.])(as\.)?factor\(", source):
        raise InputError("write C(x) for dummies, not factor(x).", option)


def nesting_columns(source: str, option: str) -> dict[str, str]:
    """Map each column a that stands in a term a/b to that term.

    a/b means b within each category of a. Only the data can show whether a bare column holds
    categories. Any other left side that cannot hold them is refused here.
    """
    terms_by_column = {}
    for term, outline in _terms_and_outlines(source):
        if "/" not in outline:
            continue
        left = term[: outline.index("/")].strip()
        is_column = re.fullmatch(r"[^\W\d][\w.]*", left)
        has_dummies_or_interaction = re.search(r"(?<![\w.])C\(|\)\s*:", left)
        is_sum_of_columns = re.fullmatch(r"\([\w\s+]*\)", left)
        if is_column:
            terms_by_column[column_of(left)] = term
        elif not (has_dummies_or_interaction or is_sum_of_columns):
            raise division_error(term, option)
    return terms_by_column


def division_error(term: str, option: str) -> InputError:
    """The error for a term a/b in which a holds numbers, so that a ratio was probably meant."""
    return _arithmetic_error(term, "/ gives the first term and the product of the two", option)


def refuse_subtractions(source: str, terms_of: Callable[[str], list[str]], option: str) -> None:
    """Refuse a minus that has no term to remove, since a difference was probably meant.

    ``terms_of`` gives the names of the terms that a formula expands to.
    """
    outline = _blank_calls(source)
    for minus in re.finditer(rf"-((?:{_TERM_PIECE})+)", outline):
        start, stop = minus.span()
        operand = source[start + 1 : stop].strip()
        is_in_brackets = outline_of(source)[start] == "_"
        if operand in ("0", "1") and not is_in_brackets:  # this is about the intercept
            continue

        left = re.search(rf"(?:{_TERM_PIECE})*$", outline[:start])
        difference = source[left.start() if left else start : stop]
        removes_nothing = (
            bool(_NUMBER.fullmatch(operand))
            or difference.strip().startswith("-")
            or terms_of(source[:start] + source[stop:]) == terms_of(source)
        )
        reason = f"the minus only leaves {without_aliases(operand)} out"
        error = _arithmetic_error(difference, reason, option)
        if removes_nothing and ":" not in outline_of(operand):
            raise error

        # Removing an interaction that is absent, or a term that was just written, may be meant.
        earlier_terms = (term.strip() for term, _ in _terms_and_outlines(source[:start]))
        if removes_nothing or operand in earlier_terms:
            warnings.warn(f"In the {option}, {error.problem}", DataWarning, stacklevel=2)


def _terms_and_outlines(source: str) -> Iterator[tuple[str, str]]:
    """Each term with its outline, and then the terms within brackets that only group."""
    outline = outline_of(source)
    for span in re.finditer(r"[^+-]+", outline):
        yield source[span.start() : span.end()], span[0]
    for group in re.finditer(r"(?<![\w)\]])\((_*)\)", outline):
        yield from _terms_and_outlines(source[group.start(1) : group.end(1)])


def _blank_calls(source: str) -> str:
    """An outline that shows the inside of grouping brackets, and hides calls' brackets as well."""

    def blanked(brackets: re.Match[str]) -> str:
        follows_name = re.search(r"[\w)\]]$", source[: brackets.start()])
        if follows_name or brackets[0].startswith("{"):
            return "_" * len(brackets[0])
        inside = source[brackets.start() + 1 : brackets.end() - 1]
        return f"({_blank_calls(inside)})"

    return re.sub(r"\(_*\)|\{_*\}", blanked, outline_of(source))


def _arithmetic_error(term: str, reason: str, option: str) -> InputError:
    wrapped = without_aliases(f"I({term.strip()})")
    return InputError(f"write {wrapped} for arithmetic; bare, {reason}.", option)
