"""Bytes to text, and the user's spelling of an ID to the model's."""

import codecs
import fnmatch
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

from epaopt.errors import Fault, Faults, choices
from epaopt.files import read_bytes

# Windows and DOS code pages, the likeliest first.
CODE_PAGES = (
    "cp1252", "cp1251", "cp1256", "gbk", "cp932", "cp1250", "cp1253", "cp1254", "cp1255", "cp1257",
    "cp949", "big5", "cp874", "cp850", "cp866",
)  # fmt: skip
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip

Ids = str | Sequence[str]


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
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", data)
    # Western text has lone signs and accents among ASCII letters; other scripts have runs of high bytes.
    western = sum(len(word) == 1 or not re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]+$", word) for word in words)
    likely = ["cp1252"] if 2 * western > len(words) else []
    if not likely:
        from charset_normalizer import from_bytes

        sample = b" ".join(list(dict.fromkeys(words))[:2000])
        likely = [match.encoding for match in from_bytes(sample, cp_isolation=list(CODE_PAGES))]
    return next((name for name in (*likely, *CODE_PAGES) if _round_trips(data, name)), "latin-1")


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

    def find(self, name: str) -> int | None:
        """The position of `name`. The model's code page is a guess, so its bytes are tried in each."""
        spellings = [name, unicodedata.normalize("NFC", name)]
        for page in () if name.isascii() or name in self._position else ("utf-8", *CODE_PAGES):
            with suppress(UnicodeError):
                spellings.append(name.encode(page).decode(self._encoding))
        return next((self._position[s] for s in spellings if s in self._position), None)

    def unknown(self, name: str, file: str | None = None, line: int | None = None) -> Fault:
        return Fault(f"the model has no {self.kind} '{name}'", choices(name, self._position), file, line)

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
