"""Bytes to text, and the user's spelling of an ID to the model's."""

import codecs
import fnmatch
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

from epaopt.base.errors import Fault, Faults, InputError, choices
from epaopt.base.files import read_bytes

# Windows and DOS code pages, the likeliest first.
CODE_PAGES = (
    "cp1252", "cp1251", "cp1256", "gbk", "cp932", "cp1250", "cp1253", "cp1254", "cp1255", "cp1257",
    "cp949", "big5", "cp874", "cp850", "cp866",
)  # fmt: skip
# For the two-byte code pages: an encoding, and the first bytes there of the characters in daily use.
_COMMON_CHARACTERS = {
    "gbk": ("gb2312", 0xA1, 0xD7),
    "cp932": ("shift_jis", 0x81, 0x98),
    "cp949": ("euc_kr", 0xB0, 0xC8),
    "big5": ("big5", 0xA1, 0xC6),
}
_SIGNS = "€£°²³µ±½¼×–—’“”\xa0"
_ENOUGH_TO_JUDGE = 200  # bytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip

Ids = str | Sequence[str]
_MOST_NAMED = 3


def clauses(parts: Sequence[str], most: int = _MOST_NAMED) -> str:
    return listed(parts, most, "; ")


def listed(parts: Sequence[str], most: int = _MOST_NAMED, separator: str = ", ") -> str:
    return separator.join(parts[:most]) + (f"{separator}and {len(parts) - most} more" if len(parts) > most else "")


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark or the pattern of zero bytes says so."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def narrow_encoding(data: bytes) -> str:
    """The likeliest byte-based encoding among those that give `data` back unchanged."""
    if _round_trips(data, "utf-8"):
        return "utf-8"
    words = re.findall(rb"(?<![@-\xff])[@-\x7f]*[\x80-\xff][@-\xff]*", data)  # a second byte may be any from @ on
    sample = b" ".join(list(dict.fromkeys(words))[:2000])
    pages = [page for page in CODE_PAGES if _round_trips(data, page)]
    scores = {page: _plausibility(sample.decode(page, "replace"), page) for page in pages}
    likely = [page for page in pages if scores[page] >= 0.9 * max(scores.values())]
    if len(likely) > 1 and len(sample) > _ENOUGH_TO_JUDGE and "cp1252" not in likely:
        from charset_normalizer import from_bytes

        likely = [match.encoding for match in from_bytes(sample, cp_isolation=likely)] + likely
    return next((page for page in likely if _round_trips(data, page)), "latin-1")


def _plausibility(text: str, page: str) -> float:
    """The share of words that look like words. A model has too little text for letter statistics alone."""
    common = _COMMON_CHARACTERS.get(page)

    def is_word(word: str) -> bool:
        word = re.sub(r"[@\[-`{-\x7f]", "", word)
        foreign = re.sub("[A-Za-z]", "", word)
        if common:
            return all(common[1] <= c.encode(common[0], "replace")[0] <= common[2] for c in foreign)
        if len(foreign) == 1 and foreign in _SIGNS:
            return True
        if not foreign.isalpha() or not (
            word.islower() or word.isupper() or word.istitle() or word.lower() == word.upper()
        ):
            return False
        scripts = {unicodedata.name(c, "?").split()[0] for c in word}
        return len(scripts) == 1 and (scripts != {"LATIN"} or len(foreign) <= max(1, len(word) / 2))

    words = text.split(" ")
    return sum(map(is_word, filter(None, words))) / len(words)


def decode(data: bytes) -> str:
    """Text of a file that is only read, never written back."""
    if wide := wide_encoding(data):
        text = data.decode(wide, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        text = data.decode(narrow_encoding(data))
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _round_trips(data: bytes, encoding: str) -> bool:
    try:
        return data.decode(encoding).encode(encoding) == data
    except UnicodeError:
        return False


def printable(text: str) -> str:
    """`text` without the control characters that would act on a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


class Names:
    """The IDs of one kind of element, and the ways a user may point at them."""

    def __init__(self, kind: str, ids: Iterable[str], positions: Iterable[int], encoding: str) -> None:
        self.kind, self._encoding = kind, encoding
        self._position = dict(zip(ids, map(int, positions), strict=True))

    def __len__(self) -> int:
        return len(self._position)

    def find(self, name: str) -> int | None:
        """The position of `name`. The model's code page is a guess, so its bytes are tried in each."""
        spellings = [name, unicodedata.normalize("NFC", name)]
        for page in () if name.isascii() or name in self._position else ("utf-8", *CODE_PAGES):
            with suppress(UnicodeError):
                spellings.append(name.encode(page).decode(self._encoding))
        return next((self._position[s] for s in spellings if s in self._position), None)

    def unknown(self, name: str, file: str | None = None, line: int | None = None) -> Fault:
        return Fault(f"the model has no {self.kind} '{name}'", choices(name, self._position), file, line)

    def one(self, name: str, option: str) -> int:
        """The position of an element that has to exist."""
        if (position := self.find(name)) is None:
            raise InputError(self.unknown(name, option))
        return position

    def select(self, ids: Ids, option: str) -> list[int]:
        """Positions for a comma list, `all`, a glob or `@file`, in the model's order."""
        faults, chosen = Faults(), set()
        for name, file, line in self._items(ids, option):
            if (position := self.find(name)) is not None:
                chosen.add(position)
                continue
            if name.lower() == "all" and not self._position:
                faults.add(Fault(f"the model has no {self.kind}s", f"Leave {option} out, or use another model"))
                continue
            glob = "*" if name.lower() == "all" else name
            matches = [at for other, at in self._position.items() if fnmatch.fnmatchcase(other, glob)]
            chosen.update(matches)
            if not matches:
                faults.add(self.unknown(name, file, line))
        faults.raise_any()
        if not chosen:
            faults.add(Fault(f"{option} names no {self.kind}", choices("", self._position)))
        faults.raise_any()
        return sorted(chosen)

    def _items(self, ids: Ids, option: str) -> Iterable[tuple[str, str, int | None]]:
        if isinstance(ids, str):
            ids = [ids] if ids in self._position else ids.split(",")
        for item in filter(None, (str(item).strip(" \t") for item in ids)):
            if not item.startswith("@") or item in self._position:
                yield item, option, None
                continue
            for number, row in enumerate(decode(read_bytes(item[1:])).splitlines(), 1):
                names = [] if row.lstrip().startswith(("#", ";")) else re.findall(r"[^ \t,;]+", row)
                yield from ((name, item[1:], number) for name in names)
