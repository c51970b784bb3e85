"""Tables as LaTeX that needs only booktabs, with users' text kept as text."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from simlab.report.document import Table
from simlab.report.symbols import GREEK, Symbol
from simlab.safety.text import printable

# A float cannot break across pages, so it gets no more lines than a page has room for.
LINES_PER_FLOAT = 44
# A column of labels with longer text than this wraps.
WIDEST_LABEL = 40
# The columns that wrap share this much of the line, which is taken to hold this many characters.
WRAPPING_SHARE = 0.55
WRAPPING_CHARACTERS = 55
# A table with more characters across than this is set in smaller type.
WIDEST_IN_FOOTNOTE_SIZE = 70
# A title can list many settings, and is cut here so that it leaves room for its table.
LONGEST_CAPTION = 300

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
# The command for each combining accent.
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}
# TeX joins two of any of these into one dash or quotation mark.
_LIGATURE_CHARACTERS = "-',"

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
"""
# A wide table is shrunk if graphicx is loaded, and otherwise spreads into both margins.
_FIT_TO_WIDTH = r"""\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox2{\usebox0}%
\sbox0{\resizebox{\linewidth}{!}{\usebox2}}\fi\fi
\makebox[\linewidth]{\usebox0}"""


def escape(text: str) -> str:
    r"""Return LaTeX that prints the text as it is.

    >>> print(escape("R&D_1 at 5% --\N{GREEK SMALL LETTER THETA}"))
    R\&D\_1 at 5\% -{}-$\theta$
    """
    if isinstance(text, Symbol) and text.subscript:
        subscript = rf"\textsubscript{{{escape(text.subscript)}}}"
        return f"{escape(text.before + text.letter)}{subscript}{escape(text.after)}"

    one_line = re.sub(r"\s+", " ", unicodedata.normalize("NFC", printable(text)))
    pieces = []
    for character, following in zip(one_line, one_line[1:] + " ", strict=False):
        pieces.append(_escape_character(character))
        if character == following and character in _LIGATURE_CHARACTERS:
            pieces.append("{}")
    return "".join(pieces)


def table(content: Table) -> str:
    """Write a table as one float, or as several if its rows would not fit on a page."""
    wraps = [_is_wide_label(content, column) for column in range(content.n_labels)]
    n_wrapping = max(sum(wraps), 1)
    paragraph = rf"p{{{WRAPPING_SHARE / n_wrapping:.2f}\linewidth}}"
    alignments = "".join(paragraph if is_wide else "l" for is_wide in wraps)
    alignments += "r" * (len(content.heading) - content.n_labels)

    heading = [*_span_lines(content), _row_line([escape(text) for text in content.heading])]
    font_size = _font_size(content)
    pages = _pages(content, n_wrapping)

    lines = []
    for number, page in enumerate(pages, 1):
        caption = escape(content.title[:LONGEST_CAPTION])
        if number > 1:
            lines.append(r"\clearpage")
            caption += " (continued)"
        lines += [
            rf"\begin{{table}}[htbp]\centering{font_size}\setlength\tabcolsep{{3pt}}",
            rf"\caption{{{caption}}}",
            r"\smallskip\sbox0{%",
            rf"\begin{{tabular}}{{{alignments}}}",
            r"\toprule",
            *heading,
            r"\midrule",
            *page,
            r"\bottomrule",
            r"\end{tabular}}%",
            _FIT_TO_WIDTH,
        ]
        if number == len(pages):
            lines += [
                rf"\par\smallskip{{\raggedright {escape(note)}\par}}" for note in content.notes
            ]
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def document(names: Sequence[str]) -> str:
    """Write a document that inputs the tables of these names, each on a page of its own."""
    inputs = "".join(f"\\input{{tables/{name}}}\\clearpage\n" for name in names)
    return f"{_PREAMBLE}\\begin{{document}}\n{inputs}\\end{{document}}\n"


def _is_wide_label(content: Table, column: int) -> bool:
    return any(len(row[column]) > WIDEST_LABEL for row in content.rows)


def _font_size(content: Table) -> str:
    columns = zip(content.heading, *content.rows, strict=True)
    width = sum(max(map(len, column)) for column in columns)
    return r"\scriptsize" if width > WIDEST_IN_FOOTNOTE_SIZE else r"\footnotesize"


def _pages(content: Table, n_wrapping: int) -> list[list[str]]:
    """Write the rows and their groups' headings as LaTeX, in lists that each fit on a page."""
    pages: list[list[str]] = [[]]
    page_height = 0
    for position, row in enumerate(content.rows):
        row_height = 1 + max(map(len, row)) * n_wrapping // WRAPPING_CHARACTERS
        if page_height + row_height > LINES_PER_FLOAT and pages[-1]:
            pages.append([])
            page_height = 0

        if position in content.groups:
            group = rf"\textit{{{escape(content.groups[position])}}}"
            pages[-1].append(rf"\addlinespace\multicolumn{{{len(row)}}}{{l}}{{{group}}} \\")
            page_height += 1

        labels = [escape(cell) for cell in row[: content.n_labels]]
        numbers = [_with_minus_sign(escape(cell)) for cell in row[content.n_labels :]]
        pages[-1].append(_row_line(labels + numbers))
        page_height += row_height
    return pages


def _span_lines(content: Table) -> Iterator[str]:
    """Write each line of headings that span columns, and the rules beneath it."""
    for spans in content.placed_spans():
        cells = [""] * content.n_labels
        for text, start, stop in spans:
            cells.append(rf"\multicolumn{{{stop - start}}}{{c}}{{{escape(text)}}}")
        yield _row_line(cells)
        yield "".join(rf"\cmidrule(lr){{{span.start + 1}-{span.stop}}}" for span in spans)


def _row_line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _with_minus_sign(number: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", number)


def _escape_character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isascii():
        return character

    decomposed = unicodedata.normalize("NFD", character)
    letter, accent = decomposed[0], decomposed[1:]
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{letter}}}"
    # pdfLaTeX stops at a character that it has no font for; the Unicode engines do not.
    return rf"\ifx\Umathchar\undefined{{[U+{ord(character):04X}]}}\else{{{character}}}\fi{{}}"
