"""Parameters' names as a paper prints them: with Greek letters, squares and products."""

import re
import unicodedata
from typing import Self

from simlab.data.operators import outline_of, split_outside_brackets

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
# Each letter by its name. Unicode spells lambda without the b.
GREEK = {
    name: unicodedata.lookup(f"greek small letter {name.replace('lambda', 'lamda')}")
    for name in _GREEK_NAMES.split()
}
# What a term acts on, by the prefix of its coefficient's name.
_SUBJECTS = {"delta_": "mean of u", "scaling_": "scaling of u", "odds_": "log odds"}
_WORDS = {"noise_df": "degrees of freedom", "share_efficient": "share of efficient firms"}


class Symbol(str):
    """Text such as σ_u, which HTML and LaTeX set with a subscript."""  # noqa: RUF002

    letter: str
    subscript: str
    before: str
    after: str

    def __new__(cls, letter: str, subscript: str = "", before: str = "", after: str = "") -> Self:
        symbol = f"{letter}_{subscript}" if subscript else letter
        text = super().__new__(cls, before + symbol + after)
        text.letter, text.subscript, text.before, text.after = letter, subscript, before, after
        return text


def readable(name: str) -> str:
    """Write the name of a parameter that is not a slope, without its class or group.

    The part before any colon is what its term acts on.

    >>> readable("delta_age"), readable("class1_odds_z"), readable("log_sigma_u_age").after
    ('mean of u: age', 'log odds: z', ': age')
    """
    name = re.sub(r"^(class\d_|group\[.*\]_)", "", name)
    if scale := re.fullmatch(r"log_sigma_([uvwh])_(.+)", name):
        subscript, term = scale.groups()
        return Symbol(GREEK["sigma"], subscript, before="log ", after=f": {readable_term(term)}")
    for prefix, subject in _SUBJECTS.items():
        if name.startswith(prefix):
            return f"{subject}: {readable_term(name.removeprefix(prefix))}"
    return _WORDS.get(name) or symbol_for(name)


def readable_term(term: str) -> str:
    """Write a formula's term without the calls that only do its arithmetic or centre it.

    >>> readable_term("I(center(log(a)) ** 2 / 2)"), readable_term("center(log(a)):t").split()[2]
    ('\N{VULGAR FRACTION ONE HALF} log(a)\N{SUPERSCRIPT TWO}', 't')
    """
    if square := re.fullmatch(r"I\((.*) \*\* 2( / 2)?\)", term):
        base, halving = square.groups()
        is_name_or_call = re.fullmatch(r"\w+(\(_*\))?", outline_of(base))
        if not is_name_or_call:
            return term
        squared = f"{readable_term(base)}\N{SUPERSCRIPT TWO}"
        return f"\N{VULGAR FRACTION ONE HALF} {squared}" if halving else squared

    factors = split_outside_brackets(term, ":")
    if len(factors) > 1:
        return " \N{MULTIPLICATION SIGN} ".join(map(readable_term, factors))

    is_centred = re.fullmatch(r"center\(_*\)", outline_of(term))
    return term.removeprefix("center(").removesuffix(")") if is_centred else term


def symbol_for(name: str) -> str:
    """Write a name such as sigma_u or eta2 with its Greek letter, and any other name as it is.

    >>> symbol_for("eta2").subscript, symbol_for("music")
    ('2', 'music')
    """
    match = re.fullmatch(r"(?P<letter>[a-z]+)(?:_(?P<subscript>.+)|(?P<number>\d*))", name)
    if not match or match["letter"] not in GREEK:
        return name
    return Symbol(GREEK[match["letter"]], match["subscript"] or match["number"])
