"""Lets a formula name any column.

formulaic evaluates terms as Python, which refuses keywords, changes letters such as the micro sign,
and confuses a column C with the function. So it sees an awkward name only as an alias, from which
the name can be read back.
"""

import keyword
import re

from formulaic.transforms import TRANSFORMS

_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]+)`
    | (?<![\w.]) Q \s* \( \s* (?P<mark>["']) (?P<called>.+?) (?P=mark) \s* \)
    | "[^"]*" | '[^']*'
    | (?P<word>(?:[\w.]|[^\x00-\x7f\s])+) (?P<used>\s*(?:\(|=(?!=)))?""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_(q|c)_([0-9a-f]+)_")
_OPERATORS = {"and", "or", "not", "in", "is", "if", "else", "for"}
_FUNCTIONS = {*TRANSFORMS, "ln", "sqrt", "abs"} - {
    "np",
    "contr",
    "Treatment",
    "Sum",
    "Helmert",
    "Poly",
    "Diff",
}


def aliased(text: str) -> str:
    """A formula with aliases for its awkward names, and ``**`` for ``^`` as in R."""

    def replace(match: re.Match[str]) -> str:
        if name := match["ticked"] or match["called"]:
            outside = _depth(text[: match.start()]) == 0
            if outside and name.isidentifier() and not is_awkward(name):
                return name
            return _alias("c" if outside else "q", name)
        word = match["word"]
        if not word or match["used"] or not is_awkward(word):
            return match[0]
        before, after = text[: match.start()].rstrip()[-1:], text[match.end() :].lstrip()[:1]
        is_operand = before in "(,+-*/:^~<>=" and after in "),+-*/:^<>=!"
        is_constant = word in ("True", "False", "None") and _depth(text[: match.start()]) > 0
        return word if is_constant or (word in _OPERATORS and not is_operand) else _alias("c", word)

    parts = re.split(r"""("[^"]*"|'[^']*')""", _TOKEN.sub(replace, text))
    return "".join(part if i % 2 else part.replace("^", "**") for i, part in enumerate(parts))


def column_of(name: str) -> str:
    """The column that an alias or an ordinary name stands for."""
    match = _ALIAS.fullmatch(name)
    return bytes.fromhex(match[2]).decode(errors="surrogatepass") if match else name


def shown(text: str) -> str:
    """A term or a message as the user would write it. A name that is a factor has no backticks."""

    def replace(match: re.Match[str]) -> str:
        name = column_of(match[0])
        alone = text[: match.start()][-1:] in ":" and text[match.end() :][:1] in ":["
        quoted = match[1] == "q" or not name.isidentifier()
        return f"`{name}`" if quoted and not alone else name

    return _ALIAS.sub(replace, text)


def aliases_in(text: str) -> list[str]:
    """Those that an aliased formula has."""
    return [match[0] for match in _ALIAS.finditer(text)]


def names_mentioned(text: str) -> list[str]:
    """Whatever may be a column's name in an option, be that a formula, a list or one name."""
    tokens = (m["ticked"] or m["called"] or m["word"] for m in _TOKEN.finditer(text))
    return [text, *(item.strip() for item in text.split(",")), *filter(None, tokens)]


def is_awkward(name: str) -> bool:
    """Whether Python or formulaic would take a word for something else."""
    return keyword.iskeyword(name) or name in _FUNCTIONS or not name.isascii()


def _alias(kind: str, name: str) -> str:
    return f"_{kind}_{name.encode(errors='surrogatepass').hex()}_"


def _depth(before: str) -> int:
    bare = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", "", before)
    return sum(map(bare.count, "({")) - sum(map(bare.count, ")}"))
