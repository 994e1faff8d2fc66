"""What one entry of a table says: a number, a unit, a time or a column's name."""

import math
import re
import unicodedata
from datetime import UTC, datetime

_MISSING = {"", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "nan", "-nan", "null", "none"}
_MISSING |= {"nil", "<na>", "missing", "#n/a", "#na", "#nv", "#n/d", "#num!", "#value!", "#div/0!"}
_UNITS = "dbm|dbw|dbfs|dbi|db|[munp]?w|[mun]?s|sec|seconds|min|[kcm]?m|ft|deg|degrees|rad|radians|%"
_SPELLINGS = {"sec": "s", "seconds": "s", "degrees": "deg", "radians": "rad"}
_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u03bc": "u", "°": "deg", "\u2019": "'", "∞": "inf"}
)
# Digits grouped by the other mark count only before a decimal mark: "1,234" alone could be either.
_REAL = {
    mark: re.compile(
        rf"([-+]?(?:inf|(?:(?:[1-9]\d{{0,2}}(?:(?:[ ']\d{{3}})+|(?:[{group}]\d{{3}})+(?=[{mark}]))"
        rf"|\d+)(?:[{mark}]\d+|\.(?!\d))?|[{mark}]\d+)(?:e[-+]?\d+)?)) *({_UNITS})?"
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[/.](?P<m>\d\d?)[/.](?P<d>\d\d?)")
_DAY_FIRST = re.compile(r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")


def tidy(entry: str) -> str:
    """Lower case, with ASCII for typographic signs and no spreadsheet quoting."""
    if not entry.isascii():
        entry = unicodedata.normalize("NFKC", entry).translate(_SIGNS)
    return entry.strip(" \t\n\"'=").lower()


def is_missing(entry: str) -> bool:
    return tidy(entry) in _MISSING


def number(entry: str, mark: str, imaginary: bool = False) -> tuple[complex, str] | None:
    """An entry's value and unit, given the decimal mark: NaN if it is missing, None for text."""
    entry = tidy(entry)
    if entry in _MISSING:
        return math.nan, ""
    if found := _REAL[mark].fullmatch(entry):
        value = float(found[1].translate(_TO_PYTHON[mark]))
        unit = found[2] or ""
        return (value / 100, "") if unit == "%" else (value, _SPELLINGS.get(unit, unit))
    if imaginary and entry.rstrip(") ").endswith(("i", "j")) and not (mark == "," and "." in entry):
        entry = re.sub(r" *([-+]) *", r"\1", entry).replace("+-", "-").replace(mark, ".")
        try:
            return complex(re.sub(r"[ *]*i", "j", entry)), ""
        except ValueError:
            pass
    return None


def words(name: str) -> list[str]:
    """The words and numbers of a header: "PassID_2" gives pass, id, 2."""
    name = re.sub(r"d[Bb](m|W|FS|i)?(?![a-z])|[munp]W", lambda unit: f" {unit[0].lower()}", name)
    return re.findall(r"[^\W\d_]+|\d+", tidy(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def unit_of(name: str) -> str:
    """The unit in a header such as "x (m)", "time_ms" or "dBm 12", or ""."""
    parts = words(name)
    for index, word in reversed(list(enumerate(parts))):
        # In "w 3" or "s1" the letter is a name.
        named = len(word) == 1 and (index == 0 or index < len(parts) - 1)
        if re.fullmatch(_UNITS, word) and not named:
            return _SPELLINGS.get(word, word)
    return ""


def bare_name(name: str) -> str:
    """A header without its case, punctuation and unit: "Time [ms]" gives "time"."""
    parts = words(re.sub(r"\(.*?\)|\[.*?\]", "", name))
    if len(parts) > 1 and re.fullmatch(_UNITS, parts[-1]):
        parts.pop()
    return " ".join(parts)


def seconds(entry: str) -> float | None:
    """A clock time, [d:]h:mm:ss, or a date and time, in seconds."""
    if found := _CLOCK.fullmatch(entry):
        days, hours, minutes = (int(part or 0) for part in found.groups()[:3])
        return ((days * 24 + hours) * 60 + minutes) * 60 + float(found[4].replace(",", "."))
    # Dates with the year last and slashes are left out: their day and month may be either way.
    if found := _YEAR_FIRST.match(entry) or _DAY_FIRST.match(entry):
        entry = f"{found['y']}-{found['m']:0>2}-{found['d']:0>2}{entry[found.end() :]}"
    try:
        moment = datetime.fromisoformat(re.sub(r" (?=\d:)", " 0", entry))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
