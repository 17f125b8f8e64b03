"""Text as people type and save it."""

import codecs
from pathlib import Path

from mdfem.errors import InputError

_STRAIGHT = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\u2018\u2019\u201a\u201b", "'")
    | dict.fromkeys("\u201c\u201d\u201e\u201f\u00ab\u00bb", '"')
    | dict.fromkeys(map(chr, [0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000]), " ")
    | dict.fromkeys("\u00ad\u200b\u2060\ufeff", "")
)

# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def plain(text: str) -> str:
    """Straighten the minus signs, quotes and spaces of word processors and PDFs."""
    return text.translate(_STRAIGHT)


def check_file(path: str | Path, key: str, limit: int) -> Path:
    """Require a readable file of at most `limit` bytes."""
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            what = "this is a folder" if file.is_dir() else "there is no such file"
            raise InputError(f"{key}={path}: {what}. Give the path of a file.")
        size = file.stat().st_size
        file.open("rb").close()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{key}={path}: cannot be read ({error}). Check the path.") from error
    if size > limit:
        raise InputError(
            f"{key}={path}: the file has {size:,} bytes and the limit is {limit:,}. "
            "Give a smaller file."
        )
    return file


def read_text(path: str | Path, key: str, limit: int) -> str:
    """Decode a file of at most `limit` bytes, with no byte order mark and Unix line ends.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252.
    """
    text = _decode(check_file(path, key, limit).read_bytes())
    if text is None or "\0" in text:
        raise InputError(f"{key}={path}: this is not text, or it is damaged. Save it as UTF-8.")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str | None:
    for encoding in _encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return (encoding,)
    if b"\0" in data[:2]:  # UTF-16 with no mark, if the first character is ASCII.
        return ("utf-16-le" if data[0] else "utf-16-be",)
    return ("utf-8", "cp1252", "latin-1")
