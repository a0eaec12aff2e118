"""A file's bytes as text, whatever saved it."""

import codecs
import re
from pathlib import Path

from gridclear.engine.files.problems import Problems, refusal

MAX_FILE_BYTES = 256 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What other code pages look like when read as Western European: whole words of accented letters,
# letters that hardly occur, or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2,}(?![A-Za-zÀ-ÿ])|[\ufffdƒ†‡\u02c6‰\u2039\u203a\u02dcŸ¤¦¨¬¯\xb8¼½¾ðÐþÞýÝ]"
    r"|[A-Za-zÀ-ÿ][£¥¹³±¶¡¿\u201a„…][A-Za-zÀ-ÿ]|[£¥][a-zÀ-ÿ]|[a-z][£¥¹³±¶¡¿]|[a-z][À-ÖŠŽ]|[ÃÂ][\xa0-¿]"
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """For a caller that has nowhere to put a warning."""
    return decode(path, read_bytes(path), encoding, Problems())


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise refusal(path, None, f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise refusal(path, None, f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data


def decode(path: Path, data: bytes, encoding: str | None, problems: Problems) -> str:
    """The text, with line ends as LF. `encoding` applies only to a file that is not Unicode."""
    if marked := _unicode_encoding(data):
        text = _decode_as(path, data, marked)
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = _decode_as(path, data, encoding) if encoding else _decode_western(path, data, problems)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise refusal(path, line_at(text, text.index("\0")), "is not text: it holds a NUL byte")
    return text


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as(path: Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise refusal(path, line, f"byte 0x{data[error.start]:02x} is not valid in {encoding}") from None


def _decode_western(path: Path, data: bytes, problems: Problems) -> str:
    text = data.decode("cp1252", errors="replace")
    advice = 'save it as UTF-8, or set encoding under [files] in market.toml, such as encoding = "cp1250"'
    if odd := _NOT_WESTERN.search(text):
        cause = f"is not UTF-8, and its code page is unclear (Windows-1252 gives {odd[0]!r}): {advice}"
        raise refusal(path, line_at(text, odd.start()), cause)
    problems.warn(path, f"is not UTF-8, and was read as Windows-1252. If names look wrong, {advice}")
    return text
