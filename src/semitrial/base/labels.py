"""When two spellings are the same label."""

import re
import unicodedata

_WHOLE = re.compile(r"([+-]?\d+)(?:\.0+|,0{1,2})")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"([+-]?\d+),(\d{1,2})")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # to ASCII


def tidy(value: object) -> str:
    """The label without stray spaces, and a whole number without its decimals."""
    text = " ".join(unicodedata.normalize("NFC", str(value)).translate(_INVISIBLE).split())
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def label_key(value: object) -> str:
    """Equal for spellings that differ in spaces, case, width or decimal mark. `01` is not `1`."""
    text = tidy(str(value).translate(FULL_WIDTH)).casefold()
    return f"{number[1]}.{number[2]}" if (number := _DECIMAL_COMMA.fullmatch(text)) else text


def loose_key(label: str) -> str:
    """Equal also for labels that differ in accents, word separators or zeros that pad a number."""
    key = label_key(label)
    if _NUMBER.fullmatch(key):
        return repr(float(key))
    letters = (c for c in unicodedata.normalize("NFKD", key) if not unicodedata.combining(c))
    return re.sub(r"[ _]|(?<=[a-z])-(?=[a-z])|\.$", "", "".join(letters))


def label_order(key: str) -> tuple[int, float, str]:
    """Numbers by value, then text."""
    return (0, float(key), key) if _NUMBER.fullmatch(key) else (1, 0, key)
