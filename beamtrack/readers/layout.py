"""Work out the separator, decimal mark, title and header from a text table's first lines."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from beamtrack.readers.entries import is_missing, number, tidy, unit_of
from beamtrack.readers.table import check_size
from beamtrack.support.errors import InputError

Line = tuple[int, str]
Row = tuple[int, list[str]]

_COMMENT = re.compile(r"\s*\"?(#(?!N/?[AVD]|NUM!|VALUE!|DIV/0)|%|//|!|```)", re.IGNORECASE)
_ONE_COLUMN = "\0"
# A list of numbers in one entry, as Python prints it. NumPy breaks a long one into lines.
_LIST = re.compile(r"(?:array\(|tensor\()?\[\s*(?:np\.|nan|[-+.\d])[^][,\s]*[,\s][^][]*(?:]|\Z)\)?")


@dataclass(frozen=True)
class Layout:
    """`names` has one for each column; `header` holds the entries as they were written."""

    separator: str
    mark: str
    first_line: int
    names: list[str]
    header: list[str]
    title: str


def split_rows(source: str, lines: Iterable[Line], separator: str) -> Iterator[Row]:
    """Cut lines into entries, leaving out comments and empty rows."""
    lines = iter(lines)
    for at, line in lines:
        if _COMMENT.match(line):
            continue
        try:
            entries = _split(line, separator, (more for _, more in lines))
        except csv.Error:
            raise InputError(f"{source}, line {at}: a quote is never closed; close it") from None
        if any(map(str.strip, entries)):
            yield at, entries


def _split(line: str, separator: str, following: Iterable[str] = ()) -> list[str]:
    if " #" in line and '"' not in line:
        line = re.sub(r"(?<=\d)\s+# .*", "", line)
    if '"' in line:
        line = line.strip().replace("\t", " ") + "\n" if separator == " " else line
        rest = itertools.chain([line], following)
        return next(csv.reader(rest, delimiter=separator, skipinitialspace=True))
    if separator != " ":
        return line.rstrip("\n").split(separator)
    if "i" in line or "j" in line or "B" in line:
        # Keep "1 + 2i" and "-60 dBm" in one piece.
        line = re.sub(r"(?<=\d) (?:([-+]) (?=\d)|(?=dB))", r"\1", line)
    if "[" in line or "(" in line:
        line = re.sub(r"(?<=\w) (?=[\[(][a-zA-Z])", "", line)
    return line.split()


def find_layout(
    source: str, head: list[Line], imaginary: bool, is_label: Callable[[str], bool]
) -> Layout:
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n?', head[0][1], re.IGNORECASE) if head else None
    head = head[1:] if declared else head
    separator = declared[1] if declared else _separator(head, imaginary)
    rows = list(split_rows(source, head, separator))
    if not rows:
        raise InputError(f"{source}: there are no rows in it; check that it is the right file")
    # Titles and headers come first, so the later rows show what the data looks like.
    body = rows[len(rows) // 2 :]
    width = Counter(
        len(entries) for _, entries in reversed(rows) if _has_number(entries, imaginary)
    )
    count = max(width, key=lambda n: (width[n], n)) if width else len(rows[-1][1])
    check_size(source, 0, count)
    body = [row for row in body if len(row[1]) == count] or body
    numeric = [c for c in range(count) if _is_numeric(body, c, imaginary)]

    header: list[str] = []
    start = 0
    for index, (_, entries) in enumerate(rows):
        kinds = [_kind(entries[c], imaginary) for c in numeric if c < len(entries)]
        fits = len(entries) >= count - 1 and len(trimmed(entries)) <= count
        lone = len(trimmed(entries)) == 1 and len(numeric) > 1
        below = rows[index + 1 :]
        if not numeric:
            if any(map(is_label, entries)):
                header, start = entries, index + 1
                break
        elif fits and not lone and _is_header(entries, kinds, below, header, imaginary):
            header, start = _with_units(header, entries), index + 1
        elif lone and not header and below and not _has_number(below[0][1], imaginary):
            continue  # a count of the rows, above the header
        elif _is_data(entries, kinds, count, imaginary):
            start = start if header else index
            break
    if start == len(rows):
        raise InputError(f"{source}: there is a header but no data; check that it is complete")

    first_line = rows[start][0]
    above = [line for at, line in head if at < first_line and line.strip()]
    header = header or _commented_header(above, separator, count, imaginary)
    names = [" ".join(entry.split()) for entry in header]
    if names and len(names) == count - 1 and all(entries[-1].strip() for _, entries in body):
        if not _has_row_names(body, imaginary):
            raise InputError(
                f"{source}, line {first_line}: {count} entries, but the header has {len(names)}; "
                "give every column a name"
            )
        names.insert(0, "")
    title = " ".join(line.strip() for line in above if _split(line, separator) != header)
    mark = _decimal_mark(source, rows[start:], separator, imaginary)
    return Layout(separator, mark, first_line, (names + [""] * count)[:count], header, title)


def trimmed(entries: list[str]) -> list[str]:
    """The entries up to the last that is not empty."""
    end = len(entries)
    while end and not entries[end - 1].strip():
        end -= 1
    return entries[:end]


def _value(entry: str, imaginary: bool) -> complex | None:
    found = number(entry, ".", imaginary) or number(entry, ",", imaginary)
    return found[0] if found else None


def _kind(entry: str, imaginary: bool) -> str:
    if is_missing(entry):
        return "missing"
    return "text" if _value(entry, imaginary) is None and not _LIST.match(entry) else "number"


def _has_number(entries: list[str], imaginary: bool) -> bool:
    return any(_kind(entry, imaginary) == "number" for entry in entries)


def _is_numeric(body: list[Row], column: int, imaginary: bool) -> bool:
    kinds = Counter(
        _kind(entries[column], imaginary) for _, entries in body[-9:] if entries[column:]
    )
    return kinds["number"] >= max(kinds["text"], 1)


def _separator(head: list[Line], imaginary: bool) -> str:
    """The separator that makes the largest share of entries numbers; the rarer one on a tie."""
    text = "".join(line for _, line in head if line.strip() and not _COMMENT.match(line))
    lines = _LIST.sub("0", text).removesuffix("\n").split("\n")
    first, lines = lines[0], lines[len(lines) // 2 :][-10:]
    # Under a header with commas, what looks like another separator is in a list: 3;4;2.
    if re.fullmatch(r"[a-zA-Z][^,;|\t]*(,[a-zA-Z][^,;|\t]*)+", first):
        counts = {len(_split(line, ",")) for line in lines}
        if counts == {first.count(",") + 1}:
            return ","
    lines = [line[:2000] for line in lines]
    shares = {}
    for separator in "\t;|, ":
        rows = [_split(line, separator) for line in lines]
        if 2 * sum(len(entries) > 1 for entries in rows) >= len(rows):
            kinds = Counter(_kind(entry, imaginary) for entries in rows for entry in entries)
            # A label such as "run 7" is one entry.
            if separator != " " or kinds["number"] > len(rows):
                shares[separator] = kinds["number"] / max(kinds["number"] + kinds["text"], 1)
    return max(shares, key=shares.__getitem__, default=_ONE_COLUMN)


def _is_header(
    entries: list[str], kinds: list[str], below: list[Row], above: list[str], imaginary: bool
) -> bool:
    """`kinds` is what the row holds in the columns that are numeric further down."""
    if "number" not in kinds:
        if above:  # a row of units, perhaps with dashes or blanks for all the numbers
            return "text" in kinds or (_is_units(entries) and "nan" not in map(tidy, entries))
        return "text" in kinds and 2 * kinds.count("text") >= len(kinds)
    if above or not below:
        return False
    numbers = [tidy(entry) for entry in entries if _kind(entry, imaginary) == "number"]
    if all(entry.endswith("deg") for entry in numbers):
        return not any(tidy(entry).endswith("deg") for entry in below[0][1])
    values = [(_value(entry, imaginary) or 0).real for entry in numbers]
    words = [tidy(entry) for entry in entries if _kind(entry, imaginary) == "text"]
    named = "text" in kinds and not any(re.search(r"^\W*\d|\d[.,]\d", w) for w in words)
    if values[0] in (0, 1) and values == [values[0] + n for n in range(len(values))]:
        # Numbered columns, as pandas writes them.
        whole = all(map(str.isdigit, numbers))
        cornered = len(entries) > 1 and not entries[0].strip()
        decimals = any(re.search(r"\d[.,]\d", entry) for _, row in below[:20] for entry in row)
        if named or (whole and (cornered or len(values) >= 4 or (len(values) > 1 and decimals))):
            return True
    # Columns named by their angle, after one named in words.
    ordered = values in (sorted(set(values)), sorted(set(values), reverse=True))
    angles = min(values) <= 0 < max(values)
    return named and kinds[0] == "text" and ordered and angles


def _is_data(entries: list[str], kinds: list[str], count: int, imaginary: bool) -> bool:
    if not any(_kind(entry, imaginary) == "text" for entry in entries):
        return True
    filled = len(trimmed(entries))
    return 2 * kinds.count("number") > len(kinds) or (filled == count and "number" in kinds)


def _is_units(entries: list[str]) -> bool:
    filled = [entry.strip() for entry in entries if not is_missing(entry)]
    short = [entry for entry in filled if len(entry) <= 4 and unit_of(f"x {entry}")]
    bracketed = [entry for entry in filled if entry[0] in "[(" and entry[-1] in "])"]
    return not filled or 2 * (len(short) + len(bracketed)) > len(filled)


def _with_units(header: list[str], entries: list[str]) -> list[str]:
    """A second header row either gives the units or replaces the first."""
    if not header or not _is_units(entries):
        return entries
    pairs = itertools.zip_longest(header, entries, fillvalue="")
    return [name if is_missing(unit) else f"{name} ({unit.strip('[]() ')})" for name, unit in pairs]


def _commented_header(above: list[str], separator: str, count: int, imaginary: bool) -> list[str]:
    """numpy.savetxt puts the header in the last comment."""
    if not above or count == 1 or not (comment := _COMMENT.match(above[-1])):
        return []
    entries = _split(above[-1][comment.end() :], separator)
    if len(entries) != count or all(_kind(entry, imaginary) != "text" for entry in entries):
        return []
    return [entries[0].strip() or "index", *entries[1:]] if len(trimmed(entries)) > 1 else []


def _has_row_names(body: list[Row], imaginary: bool) -> bool:
    """R leaves the column of row names out of the header."""
    firsts = [tidy(entries[0]) for _, entries in body]
    plain = all(entry.isdigit() or _kind(entry, imaginary) == "text" for entry in firsts)
    return plain and len(set(firsts)) == len(firsts)


def _decimal_mark(source: str, rows: list[Row], separator: str, imaginary: bool) -> str:
    votes: Counter[str] = Counter()
    unsure = None
    for at, entries in rows:
        for entry in entries:
            if "," in entry and number(entry, ",", imaginary):
                if separator != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", tidy(entry)):
                    unsure = unsure or (at, entry.strip())
                else:
                    votes[","] += 1
            elif "." in entry and number(entry, ".", imaginary):
                votes["."] += 1
        if votes.total() > 200:
            break
    if unsure and not votes[","]:
        raise InputError(
            f"{source}, line {unsure[0]}: the comma in {unsure[1]!r} may mark decimals or "
            "thousands; write numbers with a decimal point and no thousands separator"
        )
    return "," if votes[","] > votes["."] or (separator == ";" and not votes) else "."
