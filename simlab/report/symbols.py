"""Parameters' names as a paper prints them: with Greek letters, squares and products."""

import re
import unicodedata
from typing import Self

from simlab.data.operators import outline_of, split_outside_brackets

GREEK = {
    name: unicodedata.lookup(f"greek small letter {name.replace('lambda', 'lamda')}")
    for name in re.findall(
        r"\w+",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
        "upsilon phi chi psi omega",
    )
}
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
    """For a parameter that is no slope. The part before the colon is what its term acts on.

    >>> readable("delta_age"), readable("class1_odds_z"), readable("log_sigma_u_age").after
    ('mean of u: age', 'log odds: z', ': age')
    """
    name = re.sub(r"^(class\d_|group\[.*\]_)", "", name)
    if scale := re.fullmatch(r"log_sigma_([uvwh])_(.+)", name):
        return Symbol(GREEK["sigma"], scale[1], "log ", f": {readable_term(scale[2])}")
    for prefix, subject in _SUBJECTS.items():
        if name.startswith(prefix):
            return f"{subject}: {readable_term(name.removeprefix(prefix))}"
    return _WORDS.get(name) or symbol_for(name)


def readable_term(term: str) -> str:
    """A formula's term, without the calls that only do its arithmetic or centre it.

    >>> readable_term("I(center(log(a)) ** 2 / 2)"), readable_term("center(log(a)):t").split()[2]
    ('\N{VULGAR FRACTION ONE HALF} log(a)\N{SUPERSCRIPT TWO}', 't')
    """
    if square := re.fullmatch(r"I\((.*) \*\* 2( / 2)?\)", term):
        base, half = readable_term(square[1]), "\N{VULGAR FRACTION ONE HALF} " if square[2] else ""
        is_one_term = re.fullmatch(r"\w+(\(_*\))?", outline_of(square[1]))
        return f"{half}{base}\N{SUPERSCRIPT TWO}" if is_one_term else term
    if len(factors := split_outside_brackets(term, ":")) > 1:
        return " \N{MULTIPLICATION SIGN} ".join(map(readable_term, factors))
    is_centred = re.fullmatch(r"center\(_*\)", outline_of(term))
    return term[len("center(") : -1] if is_centred else term


def symbol_for(name: str) -> str:
    """The name itself, unless it starts with a Greek letter's.

    >>> symbol_for("eta2").subscript, symbol_for("music")
    ('2', 'music')
    """
    found = re.fullmatch(r"([a-z]+)(?:_(.+)|(\d*))", name)
    if not found or found[1] not in GREEK:
        return name
    return Symbol(GREEK[found[1]], found[2] or found[3])
