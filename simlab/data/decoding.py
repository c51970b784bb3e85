"""Turns the bytes of a text file into text."""

import codecs

from dgp.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, encoding: str | None = None, remedy: str = "Save it as UTF-8.") -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or ``encoding``. A code page is never guessed.

    >>> decode("größe".encode("utf-16"))
    'größe'
    """
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
        if encoding == "utf-8" and 0 in raw[:2]:
            encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except LookupError:
        raise InputError(f"no encoding {encoding!r}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not text in {encoding}. {remedy}") from None
