"""Users' text: decode it however it was saved, find its words, and quote it safely."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Iterable
from os.path import isdir
from pathlib import Path

from .errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_END_OF_DOS_FILE = "\x1a"

_MAX_SHOWN = 40
_MAX_LISTED = 20


def read_text(path: Path, *, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with every line end as a line feed."""
    return decode(read_bytes(path, limit=limit), str(path))


def read_bytes(path: Path, *, limit: int) -> bytes:
    name = printable(str(path))
    if isdir(path):  # noqa: PTH112 - Path's raises for a name too long.
        raise InputError(f"{name} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check its name and its folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {cause}. Check its name and rights.") from None
    if len(data) > limit:
        raise InputError(f"{name} is over the limit of {limit / 1e6:g} MB. Is it the right file?")
    return data


def decode(data: bytes, name: str) -> str:
    """Follows a byte-order mark. Without one: UTF-16 by its zero bytes, UTF-8, Windows-1252."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip(_END_OF_DOS_FILE)
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{printable(name)} is not text in a known encoding. Save it as UTF-8 text.")


def printable(text: str) -> str:
    """The text with no character that a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # Digits, Latin letters and line ends all have a zero for their high byte.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 8:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252")


def quoted(text: str) -> str:
    return f"'{printable(text[:_MAX_SHOWN])}{'...' * (len(text) > _MAX_SHOWN)}'"


def listed(texts: Iterable[str]) -> str:
    shown = [quoted(text) for text in texts]
    return ", ".join(shown[:_MAX_LISTED]) + " and more" * (len(shown) > _MAX_LISTED)


def words(text: str) -> list[str]:
    """Runs of letters and of digits, in lower case and without accents; camelCase is split."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    if not spaced.isascii():
        marked = unicodedata.normalize("NFKD", spaced)
        spaced = "".join(char for char in marked if not unicodedata.combining(char))
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold())


def says(phrases: str) -> Callable[[str], bool]:
    """A test for any of these whole words, whatever their case, accents and punctuation."""
    return lambda text: re.search(rf"\b({phrases})\b", " ".join(words(text))) is not None


def as_name(text: str) -> str:
    """With one underscore for each run of what cannot be part of a setting's name."""
    return re.sub(r"\W+", "_", text).strip("_")
