"""The text of a user's file, in whatever encoding it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from sddp.errors import InputError, suggest

MAX_BYTES = 100 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = "cp1252", "cp865", "mac_roman", "cp1250", "cp1257", "cp1251"


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                if len(content := file.read(limit + 1)) <= limit:
                    return content
    except FileNotFoundError:
        others = [other.name for other in path.parent.glob("*") if other.is_file()]
        hint = suggest(path.name, others)
        hint = f" {hint}" if hint.startswith("Did") else ""
        if "\\" in path.name:
            hint = " Write a path with / and not with a backslash."
        raise InputError(f"{path}: there is no such file.{hint}") from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path}: it cannot be read ({getattr(error, 'strerror', error)})"
        ) from None
    raise InputError(f"{path}: it is larger than the limit of {limit // 2**20} MB")


def fold(text: str) -> str:
    """A name in the form that names are compared in: any case, any spacing."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_named(heading: str, name: str) -> bool:
    """A heading answers to its name with or without a unit in brackets."""
    heading = fold(heading)
    return fold(name) in (heading, re.sub(r" ?(\([^()]*\)|\[[^\[\]]*\])$", "", heading))


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:4000:2], content[1:4000:2]
    if odd and max(even.count(0), odd.count(0)) > 0.6 * len(odd):
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def decode(
    content: bytes, path: Path, encoding: str | None = None, names: Iterable[str] = ()
) -> str:
    """Text with plain line ends.

    Code pages agree on digits and punctuation, so one is chosen in which `names` can be found.
    """
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: '{encoding}' is not a known encoding") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path}: it is not valid {encoding} text ({error})") from None
        wanted = [fold(name) for name in names if not name.isascii()]
        text = _mostly_utf8(content) or _in_code_page(content, wanted)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _mostly_utf8(content: bytes) -> str | None:
    """A few bytes pasted in from a code page must not garble all the other letters."""
    text = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 2 * len(stray.findall(text)) > len(text) - len(text.encode("ascii", "ignore")):
        return None
    return stray.sub(lambda m: bytes([ord(m[0]) & 255]).decode(_CODE_PAGES[0], "replace"), text)


def _in_code_page(content: bytes, names: list[str]) -> str:
    def holds_names(page: str) -> bool:
        sample = fold(content[: 2**20].decode(page, "replace"))
        return all(name in sample for name in names)

    page = next(filter(holds_names, _CODE_PAGES), None)
    if page is None:
        from charset_normalizer import from_bytes

        page = next(filter(holds_names, (m.encoding for m in from_bytes(content[:50_000]))), None)
    return content.decode(page or _CODE_PAGES[0], "replace")


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    return decode(read_bytes(path, limit), path)
