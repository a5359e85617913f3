"""The text of an EPANET file, which names no encoding: EPANET saves in the code page of the user's Windows."""

import re

from charset_normalizer import from_bytes

from burstwatch.unicode import wide_encoding

STRAY_SHARE = 0.3  # of the characters beyond ASCII; with more that are not UTF-8, the file is in a code page
ACCENT_RUN_BYTES = 1.25  # the longest mean run of bytes above 127 in Western text
NON_LATIN_PAGES = ["gb18030", "cp950", "cp932", "cp949", "cp1251", "cp1253", "cp1255", "cp1256", "cp874"]


def decode(content: bytes) -> tuple[str, str | None]:
    """The text, and the code page if it had to be guessed."""
    if marked := wide_encoding(content):
        return content.decode(marked, errors="replace"), None
    for encoding in ("utf-16-le", "utf-16-be"):
        if re.match(r"[\t\r\n -~]{4}", content[:8].decode(encoding, errors="replace")):
            return content.decode(encoding, errors="replace"), None
    text = content.decode("utf-8", errors="replace")
    strays = text.count("\ufffd")
    if strays <= STRAY_SHARE * len(re.findall(r"[^\x00-\x7f]", text)):
        return text, "utf-8" if strays else None
    page = _code_page(content)
    try:
        return content.decode(page), page
    except UnicodeDecodeError:  # Latin-1 takes any byte, and keeps different names different
        return content.decode("latin-1"), "latin-1"


def _code_page(content: bytes) -> str:
    # Accents stand alone, or in pairs inside a word of plain letters. Other scripts come in runs.
    unlike_accents = re.sub(rb"(?<=[A-Za-z])[\x80-\xff]{2}(?=[A-Za-z])", b"", content)
    runs = re.findall(rb"[\x80-\xff]+", unlike_accents)
    if sum(map(len, runs)) <= ACCENT_RUN_BYTES * len(runs):
        return "cp1252"
    words = b" ".join(dict.fromkeys(re.findall(rb"(?:[\x80-\xff][\x40-\x7e]?)+", content)))
    try:
        words.decode("gb2312")  # everyday Chinese, which the statistics below mistake in short names
    except UnicodeDecodeError:
        guess = from_bytes(words, cp_isolation=NON_LATIN_PAGES).best()
        return guess.encoding if guess else "cp1252"
    return "gb18030"
