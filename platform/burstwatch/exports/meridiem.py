"""AM and PM in the languages that write a 12-hour clock."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Each pair is AM, then PM. Points, and spaces after them, are optional.
_BEFORE_OR_AFTER = (
    "a.m./p.m. 오전/오후 上午/下午 凌晨/晚上 早上/傍晚 清晨/中午 午前/午後 π.μ./μ.μ. ص/م صباحًا/مساءً صباحا/مساء "
    "ق.ظ./ب.ظ. öö/ös de./du. дп/пп पूर्वाह्न/अपराह्न ก่อนเที่ยง/หลังเที่ยง לפנה״צ/אחה״צ"
)
_ONLY_AFTER = "a/p sa/ch vorm./nachm. v.m./n.m. dop./odp. f.m./e.m. ap./ip. pg/ptg p.d./m.d."
_HALVES = [pair.split("/") for pair in f"{_BEFORE_OR_AFTER} {_ONLY_AFTER}".split()]


def _pattern(words: Iterable[str]) -> str:
    spellings = {unicodedata.normalize(form, word) for word in words for form in ("NFC", "NFD")}  # macOS writes NFD
    longest_first = sorted(spellings, key=lambda word: (-len(word), word))
    choices = (word.rstrip(".").replace(".", r"\.?\s?") for word in longest_first)
    return rf"(?:{'|'.join(choices)})(?![^\W\d_])\.?"


BEFORE_CLOCK = rf"(?<![a-z]){_pattern(re.split('[ /]', _BEFORE_OR_AFTER))}"
AFTER_CLOCK = _pattern(word for pair in _HALVES for word in pair)
_AM, _PM = (re.compile(_pattern(words), re.IGNORECASE) for words in zip(*_HALVES, strict=True))


@lru_cache(maxsize=1024)
def half_of_day(word: str) -> int | None:
    """0 for AM, 1 for PM, and None for any other word."""
    return 0 if _AM.fullmatch(word) else 1 if _PM.fullmatch(word) else None


def are_halves(cells: list[str], is_twelve_hour: bool) -> bool:
    """Whether a column holds AM and PM. Short words such as `SA` or `P` may be codes, and need more evidence."""
    words = set(cells) - {""}
    halves = set(map(half_of_day, words))
    if not words or None in halves:
        return False
    if all(re.fullmatch(r"(?i)[ap]\.?\s?m\.?", word) for word in words):
        return True
    return is_twelve_hour and (len(halves) == 2 or not any(map(str.isascii, words)))
