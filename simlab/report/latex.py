"""Tables as LaTeX that needs only booktabs, with users' text kept as text."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from simlab.report.document import Table
from simlab.report.symbols import GREEK, Symbol
from simlab.safety.text import printable

ROWS_PER_FLOAT = 44
# A column with longer text than this wraps.
WIDEST_LABEL = 40

_SYMBOLS = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # After the end of a row, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
    "]": "{]}",
    "\N{LATIN SMALL LETTER SHARP S}": r"\ss{}",
    "\N{LATIN SMALL LETTER O WITH STROKE}": r"\o{}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{VULGAR FRACTION ONE HALF}": r"$\frac12$",
    "\N{SUPERSCRIPT TWO}": r"\textsuperscript{2}",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\le$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\ge$",
}
_SYMBOLS |= {letter: f"$\\{name}$" for name, letter in GREEK.items()}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def escape(text: str) -> str:
    r"""Text that prints as itself.

    >>> print(escape("R&D_1 at 5% --\N{GREEK SMALL LETTER THETA}"))
    R\&D\_1 at 5\% -{}-$\theta$
    """
    if isinstance(text, Symbol) and text.subscript:
        subscript = rf"\textsubscript{{{escape(text.subscript)}}}"
        return f"{escape(text.before + text.letter)}{subscript}{escape(text.after)}"
    flat = re.sub(r"\s+", " ", unicodedata.normalize("NFC", printable(text)))
    pieces = (
        _character(this) + "{}" * (this == following and this in "-',")  # no ligatures
        for this, following in zip(flat, flat[1:] + " ", strict=False)
    )
    return "".join(pieces)


def table(content: Table) -> str:
    """One float, or several if the rows would not fit a page."""
    labels = [[row[k] for row in content.rows] for k in range(content.n_labels)]
    widths = [max(map(len, column), default=0) for column in labels]
    n_wide = sum(width > WIDEST_LABEL for width in widths)
    wide = f"p{{{0.55 / max(n_wide, 1):.2f}\\linewidth}}"
    layout = "".join(wide if width > WIDEST_LABEL else "l" for width in widths)
    layout += "r" * (len(content.heading) - content.n_labels)
    pages: list[list[str]] = [[]]
    height = 0
    for place, row in enumerate(content.rows):
        lines = 1 + max(map(len, row)) * max(n_wide, 1) // 55
        if height + lines > ROWS_PER_FLOAT and pages[-1]:
            pages.append([])
            height = 0
        if place in content.groups:
            text = rf"\textit{{{escape(content.groups[place])}}}"
            pages[-1].append(rf"\addlinespace\multicolumn{{{len(row)}}}{{l}}{{{text}}} \\")
            height += 1
        cells = [escape(cell) for cell in row[: content.n_labels]]
        cells += [re.sub(r"^-(?=\d)", "$-$", escape(cell)) for cell in row[content.n_labels :]]
        pages[-1].append(" & ".join(cells) + r" \\")
        height += lines
    heading = "\n".join([*_spans(content), " & ".join(map(escape, content.heading)) + r" \\"])
    columns = zip(content.heading, *content.rows, strict=True)
    size = r"\scriptsize" if sum(max(map(len, c)) for c in columns) > 70 else r"\footnotesize"
    floats = []
    for number, page in enumerate(pages):
        body = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule", heading, r"\midrule", *page]
        notes = content.notes if page is pages[-1] else ()
        floats += [
            *[r"\clearpage"] * (number > 0),
            rf"\begin{{table}}[htbp]\centering{size}\setlength\tabcolsep{{3pt}}",
            rf"\caption{{{escape(content.title[:300])}{' (continued)' * (number > 0)}}}",
            r"\smallskip\sbox0{%",
            *body,
            r"\bottomrule",
            r"\end{tabular}}%",
            _FITTED,
            *(rf"\par\smallskip{{\raggedright {escape(note)}\par}}" for note in notes),
            r"\end{table}",
        ]
    return "\n".join(floats) + "\n"


def document(names: Sequence[str]) -> str:
    """A document of the tables in these files."""
    inputs = "".join(f"\\input{{tables/{name}}}\\clearpage\n" for name in names)
    return f"{_PREAMBLE}\\begin{{document}}\n{inputs}\\end{{document}}\n"


def _spans(content: Table) -> Iterator[str]:
    for line in content.placed_spans():
        cells = [rf"\multicolumn{{{b - a}}}{{c}}{{{escape(text)}}}" for text, a, b in line]
        yield " & ".join([""] * content.n_labels + cells) + r" \\"
        yield "".join(rf"\cmidrule(lr){{{a + 1}-{b}}}" for _, a, b in line)


def _character(character: str) -> str:
    if character in _SYMBOLS or character.isascii():
        return _SYMBOLS.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    # pdfLaTeX stops at a character that it has no font for; the Unicode engines do not.
    return rf"\ifx\Umathchar\undefined{{[U+{ord(character):04X}]}}\else{{{character}}}\fi{{}}"


_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
"""
# A wide table is shrunk if graphicx is loaded, and otherwise spreads into both margins.
_FITTED = r"""\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox2{\usebox0}%
\sbox0{\resizebox{\linewidth}{!}{\usebox2}}\fi\fi
\makebox[\linewidth]{\usebox0}"""
