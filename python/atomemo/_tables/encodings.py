"""A text file's encoding."""

import itertools
import re
from typing import Any

from .._base.extras import require
from .._base.log import logger
from .._base.stored import unicode_encoding
from .options import UnreadableTable

SAMPLE_BYTES = 200_000
SAMPLED_LINES = 2000
_OTHER_LATIN = ("cp1250", "mac_roman", "cp850")
_OTHER_SCRIPTS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp950", "cp949"]
_COMMON_SIGNS = set("€£¥¢©®°±µ·×÷§«»¿¡ºª½¼¾²³™•…–—‘’“”„‰´\xa0\xad")
_SIGNS_IN_WORDS = set("’‘´·–—…×\xa0\xad")
_RARE_LETTERS = set("ÿŸƒˆÐÞ")


def decode_text(content: bytes, encoding: str | None) -> str:
    """Valid Unicode wins over `encoding`: the option is for the files that cannot speak for themselves."""
    unicode = unicode_encoding(content)
    for candidate in dict.fromkeys([unicode, encoding or unicode]):
        try:
            return content.decode(candidate).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError as error:
            problem = f"is not valid {candidate} at byte {getattr(error, 'start', 0)}"
    if encoding is not None or unicode != "utf-8" or _is_mostly_utf8(content):
        raise UnreadableTable(f"{problem}. Save it as UTF-8, or give its encoding with FromFile(encoding=...).")
    detected = _code_page(content)
    logger.info("A table is not Unicode and is read as %s; FromFile(encoding=...) overrides that", detected)
    try:
        return content.decode(detected).rstrip("\x1a")
    except UnicodeError:
        raise _ambiguous([detected]) from None


def _is_mostly_utf8(content: bytes) -> bool:
    """A damaged or mixed file: read as a code page, its sound letters would be garbled."""
    text = content[:SAMPLE_BYTES].decode(errors="replace")
    broken = text.count("\ufffd")
    return sum(not character.isascii() for character in text) - broken > 2 * broken


def _code_page(content: bytes) -> str:
    lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(itertools.islice(lines, SAMPLED_LINES))
    if _is_plausible_latin(sample, "cp1252"):
        return "cp1252"
    latin = {sample.decode(page): page for page in _OTHER_LATIN if _is_plausible_latin(sample, page)}
    if len(latin) == 1:
        return next(iter(latin.values()))
    if latin:
        raise _ambiguous(list(latin.values()))
    detector = require("charset_normalizer", "pandas", "A table that is not Unicode")
    matches: list[Any] = list(detector.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS))
    best = matches[0] if matches else None
    rivals = [each for each in matches[1:] if best and each.chaos <= best.chaos and each.coherence >= best.coherence]
    if best is None or rivals:
        raise _ambiguous([each.encoding for each in [*matches[:1], *rivals]])
    return str(best.encoding)


def _is_plausible_latin(sample: bytes, page: str) -> bool:
    """Detectors confuse the Latin code pages on short files, but the wrong one puts signs and capitals into words."""
    try:
        text = f" {sample.decode(page)} "
    except UnicodeError:
        return False
    if re.search(r"[^\x00-\x7f]{4}", text):
        return False
    for match in re.finditer(r"[^\x00-\x7f]", text):
        before, character, after = text[match.start() - 1], match[0], text[match.end()]
        if character.isalpha() and character not in _COMMON_SIGNS:
            is_misplaced = character.isupper() and before.islower()
            if (
                is_misplaced
                or character in _RARE_LETTERS
                or (character.isupper() and before.isalpha() and after.islower())
            ):
                return False
        elif character not in _COMMON_SIGNS or (
            after.isalpha() and character not in _SIGNS_IN_WORDS and (before.isalpha() or character in "£¥³¾¼")
        ):
            return False
    return True


def _ambiguous(candidates: list[str]) -> UnreadableTable:
    guesses = f" (perhaps {' or '.join(candidates[:3])})" if candidates else ""
    return UnreadableTable(
        f"is not UTF-8, and its encoding is ambiguous{guesses}. Save it as UTF-8, or use FromFile(encoding=...)."
    )
