"""From a path or an open file to bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from difflib import get_close_matches
from pathlib import Path
from typing import IO, Any, TypeAlias

from charset_normalizer import from_bytes

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

# Reading takes about 30 times the size of the file in memory.
SIZE_LIMIT = 50 * 10**6
ZIP = b"PK\x03\x04"

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"{\\rtf": "a rich-text document",
}
_SAVE_AS = "Save the table as CSV or xlsx."


def name_of(source: Source) -> str:
    """What a message calls the file."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return Path(name).name[:80] if isinstance(name, str | os.PathLike) else "the file"


def content_of(source: Source) -> bytes | str:
    """What the file holds, unpacked if it is compressed. A workbook stays packed."""
    if isinstance(source, str | os.PathLike):
        content: bytes | str = _read_path(source)
    elif hasattr(source, "read"):
        content = source.read(SIZE_LIMIT + 1)
    else:
        raise ValueError(f"path must be a path or an open file, not {type(source).__name__}.")
    _require_small(len(content))
    if isinstance(content, str):
        return content
    try:
        return _unpacked(content)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise ValueError(
            "It is compressed, and damaged, cut short or locked. Download or save it again."
        ) from None


def _read_path(source: str | os.PathLike[str]) -> bytes:
    if re.match(r"\w{3,}://", str(source)):
        raise ValueError("That is a web address. Download the file, and pass its path.")
    if "\n" in str(source):
        raise ValueError("path holds several lines. To read text, pass io.StringIO(text).")
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            raise ValueError("That is a folder. Pass the path of a file in it.")
        _require_small(path.stat().st_size)
        with path.open("rb") as file:
            return file.read(SIZE_LIMIT + 1)
    except FileNotFoundError:
        others = os.listdir(path.parent) if path.parent.is_dir() else []
        near = get_close_matches(path.name, others, n=1)
        remedy = f"Did you mean {near[0]!r}?" if near else "Check the path."
        raise ValueError(f"There is no such file in {path.parent.resolve()}. {remedy}") from None
    except OSError as error:
        raise ValueError(
            f"It cannot be opened ({error.strerror}). Close it in other programs, and check its "
            "permissions."
        ) from None


def _require_small(size: int) -> None:
    if size > SIZE_LIMIT:
        raise ValueError(
            f"It holds more than {SIZE_LIMIT / 10**6:g} MB once unpacked, which is the limit. Cut "
            "it to the columns you need, or read it with pandas and pass the DataFrame on."
        )


def _unpacked(content: bytes) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(SIZE_LIMIT + 1)
        _require_small(len(content))
    if not content.startswith(ZIP):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _require_small(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "xl/workbook.xml" in names:
            return content
        if len(names) != 1 or names[0].lower().endswith((".zip", ".gz")):
            raise ValueError(
                f"It is neither an xlsx workbook nor an archive of one table. {_SAVE_AS}"
            )
        return _unpacked(archive.read(names[0]))


def decode(content: bytes | str, encoding: str | None) -> tuple[str, str | None]:
    """The text of a table, and the name of its code page if that had to be guessed."""
    guess = None
    if isinstance(content, bytes):
        for start, kind in _OTHER_FORMATS.items():
            if content.startswith(start):
                raise ValueError(f"It is {kind}. {_SAVE_AS}")
        encoding = encoding or _unicode_form(content)
        if encoding is None:
            encoding = guess = _code_page(content)
        try:
            content = content.decode(encoding)
        except (LookupError, TypeError):
            raise ValueError(f"encoding={encoding!r} is unknown. Try 'cp1252'.") from None
        except UnicodeError:
            raise ValueError(
                f"It is not valid {encoding} text. Pass the right encoding=, or save it as UTF-8."
            ) from None
    # Joined files have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", content).rstrip("\x1a\x00")
    _require_table(text)
    return text, guess


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > 10 * start[1 - offset :: 2].count(0):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(content: bytes) -> str:
    # The detector judges by letters, and a table of numbers would drown its few words.
    words = dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][@-\xff]*", content[:100_000]))
    sample = b" ".join(words)
    # Western text has accents here and there. A run of them is another script.
    undefined = re.search(rb"[\x81\x8d\x8f\x90\x9d]", content)
    if not undefined and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    # It weighs languages only in a longer text, and its versions break ties differently.
    matches = from_bytes(
        b" ".join([sample] * (1 + 80 // (len(sample) + 1))), cp_isolation=_CODE_PAGES
    )
    ranked = [(m.chaos, -m.coherence, _CODE_PAGES.index(m.encoding), m.encoding) for m in matches]
    return min(ranked)[-1] if ranked else "latin-1"


def _require_table(text: str) -> None:
    start = text[:4000].lstrip().lower()
    if not text.strip():
        raise ValueError("It is empty. Download or save it again.")
    if re.match(r"<(!doctype|!--|\?xml|html|head|body|table|meta|script|div|h1)\b", start):
        raise ValueError(
            "It is a web page (HTML or XML), not a table. A site often sends one when a download "
            "fails: open it in a browser to see why, and download the data again as CSV."
        )
    if re.match(r'\{\s*"|\[\s*[\[{]', start):
        raise ValueError(f"It holds JSON, not a table. {_SAVE_AS}")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(f"It is not text. {_SAVE_AS} If it is text, pass its encoding=.")
