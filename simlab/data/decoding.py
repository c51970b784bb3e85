"""Turns the bytes of a text file into text."""

import codecs

from dgp.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, encoding: str | None = None, remedy: str = "Save it as UTF-8.") -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else ``encoding``. A code page is never guessed.

    ``remedy`` ends the message of the error if the bytes cannot be decoded.

    >>> decode("größe".encode("utf-16"))
    'größe'
    """
    if encoding is None:
        encoding = _unicode_encoding_of(raw)
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except LookupError:
        raise unknown_encoding_error(encoding) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not text in {encoding}. {remedy}") from None


def unknown_encoding_error(encoding: str) -> InputError:
    """The error for an encoding that Python does not have."""
    return InputError(f"no encoding {encoding!r}. Try utf-8, cp1252 or cp1250.")


def _unicode_encoding_of(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of a first character that is ASCII.
    if raw[:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"
