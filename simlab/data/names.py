"""Lets a formula name any column.

formulaic evaluates terms as Python, which refuses keywords, changes letters such as the micro sign,
and confuses a column C with the function. So it sees such an *awkward* name only as an *alias*,
which spells the name in hexadecimal: the column C becomes ``_c_43_``. An alias starts with ``_q_``
instead if the name was quoted inside brackets, and is then shown in backticks again.
"""

import functools
import keyword
import re

# A name in backticks, or a text in quotes. Signs and brackets mean nothing within these.
QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""

_TOKEN = re.compile(
    r"""
    `(?P<backticked>[^`]+)`
    | (?<![\w.]) Q \s* \( \s* (?P<quote>["']) (?P<in_q_call>.+?) (?P=quote) \s* \)
    | "[^"]*" | '[^']*'
    | (?P<word>(?:[\w.]|[^\x00-\x7f\s])+) (?P<call_or_keyword>\s*(?:\(|=(?!=)))?
    """,
    re.VERBOSE,
)
_ALIAS = re.compile(r"_(?P<kind>q|c)_(?P<hex>[0-9a-f]+)_")
_WORD_OPERATORS = {"and", "or", "not", "in", "is", "if", "else", "for"}
# A formula uses these without calling them, so an alias would hide them.
_MODULES_AND_CONTRASTS = {"np", "contr", "Treatment", "Sum", "Helmert", "Poly", "Diff"}


def aliased(text: str) -> str:
    """Rewrite a formula with aliases for its awkward names, and with ``**`` for R's ``^``."""
    with_aliases = _TOKEN.sub(_alias_token, text)
    # The split puts quoted texts at the odd positions.
    parts = re.split(r"""("[^"]*"|'[^']*')""", with_aliases)
    parts[::2] = [part.replace("^", "**") for part in parts[::2]]
    return "".join(parts)


def column_of(name: str) -> str:
    """The column that an alias or an ordinary name stands for."""
    alias = _ALIAS.fullmatch(name)
    if not alias:
        return name
    return bytes.fromhex(alias["hex"]).decode(errors="surrogatepass")


def without_aliases(text: str) -> str:
    """A term or a message as the user would write it. A name that is a factor has no backticks."""

    def as_written(alias: re.Match[str]) -> str:
        name = column_of(alias[0])
        previous_character = text[: alias.start()][-1:]
        next_character = text[alias.end() :][:1]
        is_whole_factor = previous_character in ("", ":") and next_character in ("", ":", "[")
        needs_backticks = alias["kind"] == "q" or not name.isidentifier()
        return f"`{name}`" if needs_backticks and not is_whole_factor else name

    return _ALIAS.sub(as_written, text)


def aliases_in(text: str) -> list[str]:
    """The aliases in a formula that ``aliased`` has rewritten."""
    return [alias[0] for alias in _ALIAS.finditer(text)]


def names_mentioned(text: str) -> list[str]:
    """Whatever may be a column's name in an option, be that a formula, a list or one name."""
    list_items = [item.strip() for item in text.split(",")]
    tokens = [_quoted_name(token) or token["word"] for token in _TOKEN.finditer(text)]
    return [text, *list_items, *filter(None, tokens)]


def is_awkward(name: str) -> bool:
    """Whether Python or formulaic would take a word for something else."""
    return keyword.iskeyword(name) or name in _function_names() or not name.isascii()


@functools.cache
def _function_names() -> set[str]:
    """The functions that a formula may call."""
    # This import would add a third to the start of every worker, even one that fits no formula.
    from formulaic.transforms import TRANSFORMS

    return {*TRANSFORMS, "ln", "sqrt", "abs"} - _MODULES_AND_CONTRASTS


def _alias_token(token: re.Match[str]) -> str:
    """The alias for a token of a formula if it names an awkward column, or else the token."""
    text_before = token.string[: token.start()]

    name = _quoted_name(token)
    if name:
        if _bracket_depth(text_before) != 0:
            return _alias("q", name)
        if name.isidentifier() and not is_awkward(name):
            return name
        return _alias("c", name)

    word = token["word"]
    if not word or token["call_or_keyword"] or not is_awkward(word):
        return token[0]
    if word in ("True", "False", "None") and _bracket_depth(text_before) > 0:
        return word
    if word in _WORD_OPERATORS and not _is_operand(token):
        return word
    return _alias("c", word)


def _quoted_name(token: re.Match[str]) -> str | None:
    """The name that a token has in backticks or in Q("..."), if it is of that kind."""
    return token["backticked"] or token["in_q_call"]


def _is_operand(token: re.Match[str]) -> bool:
    """Whether a word has a sign, a bracket or an end of the formula on each side."""
    # At an end of the formula these are empty, which counts as being in any text.
    previous_character = token.string[: token.start()].rstrip()[-1:]
    next_character = token.string[token.end() :].lstrip()[:1]
    return previous_character in "(,+-*/:^~<>=" and next_character in "),+-*/:^<>=!"


def _alias(kind: str, name: str) -> str:
    return f"_{kind}_{name.encode(errors='surrogatepass').hex()}_"


def _bracket_depth(text: str) -> int:
    """How many brackets and braces are open at the end of a text."""
    unquoted = re.sub(QUOTED, "", text)
    n_opened = unquoted.count("(") + unquoted.count("{")
    n_closed = unquoted.count(")") + unquoted.count("}")
    return n_opened - n_closed
