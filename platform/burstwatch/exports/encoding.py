"""Which characters a file's bytes stand for."""

import codecs
import re

from charset_normalizer import from_bytes

from burstwatch.exports.months import month_number
from burstwatch.exports.units import parse_unit
from burstwatch.exports.vocabulary import QUANTITIES, SENSOR, TIME, VALUE
from burstwatch.unicode import wide_encoding

WESTERN = "cp1252"
CODE_PAGES: tuple[str, ...] = (
    WESTERN,
    "cp1250",
    "cp1251",
    "cp850",
    "mac_roman",
    "iso8859_2",
    "cp1253",
    "cp1254",
    "cp866",
    "koi8_r",
)
CODE_PAGES += ("cp932", "gb18030", "cp949", "big5")
SAMPLE_WORDS = 200
VALID_PER_STRAY = 2
# Western text has its accents singly or in pairs, and few signs beyond these.
_NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÿœŒ°²³µ€£§±·ºª«»–—‘’“”…©®™´½¼\xa0]|[^\x00-\x7f]{4}|[a-ln-su-z][³¹]")

# A file that starts as UTF-8 may go on in a code page, as when two exports are joined.
WESTERN_FALLBACK = "burstwatch-western"


def _read_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(WESTERN, "replace"), error.end


codecs.register_error(WESTERN_FALLBACK, _read_as_western)


def detect_encoding(head: bytes, usual_code_page: str | None) -> str:
    """The encoding of a file that starts with these bytes."""
    if marked := wide_encoding(head):
        return marked
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # digits in UTF-16 have every other byte zero
        return "utf-16-le" if odd > even else "utf-16-be"
    # Text in a code page is seldom valid UTF-8 by chance, so a stray byte does not outweigh what is.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    strays = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - strays
    if valid >= VALID_PER_STRAY * strays:
        return "utf-8"
    return usual_code_page if usual_code_page and "utf" not in usual_code_page.lower() else _code_page(head)


def _code_page(head: bytes) -> str:
    """Statistics need more text than a header has, so the words of the trade are tried first."""
    tokens = dict.fromkeys(re.findall(rb"[A-Za-z/\x80-\xff]+", head))
    sample = b" ".join([token for token in tokens if not token.isascii()][:SAMPLE_WORDS])
    known = {page: sum(map(_is_known, sample.decode(page, "replace").split())) for page in CODE_PAGES}
    best = max(known, key=known.__getitem__)
    if known[best] or not _NOT_WESTERN.search(sample.decode(WESTERN, "replace")):
        return best
    guess = from_bytes(sample, cp_isolation=list(CODE_PAGES)).best()
    return guess.encoding if guess else WESTERN


def _is_known(word: str) -> bool:
    if parse_unit(word) or month_number(word) or word in ("°C", "°F"):
        return True
    return word.isalpha() and any(terms.within(word) for terms in (*QUANTITIES.values(), *SENSOR, TIME, VALUE))
