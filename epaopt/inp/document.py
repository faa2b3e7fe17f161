"""An input file as lines of text that encode back to the very same bytes."""

import re
from dataclasses import dataclass
from functools import cached_property

_TOKEN = re.compile(r'"[^"\r\n]*"?|[^ \t\r\n]+')
MOST_TOKENS = 40  # EPANET reads no further along a line

NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")


def _data(text: str) -> str:
    """A line up to its comment, or up to the NUL at which a C string ends."""
    return text.partition(";")[0].partition("\0")[0]


def token_spans(text: str) -> list[tuple[int, int]]:
    """Where EPANET finds tokens: before any comment, split at ASCII white space alone."""
    return [match.span() for match in _TOKEN.finditer(_data(text))][:MOST_TOKENS]


def all_tokens(text: str) -> tuple[str, ...]:
    return tuple(token.strip('"') for token in _TOKEN.findall(_data(text)))


def tokenize(text: str) -> tuple[str, ...]:
    return all_tokens(text)[:MOST_TOKENS]


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


@dataclass(frozen=True)
class Record:
    """A line that holds data. `index` counts from 0."""

    index: int
    text: str
    tokens: tuple[str, ...]

    @property
    def line(self) -> int:
        return self.index + 1

    def starts(self, *keywords: str, at: int = 0) -> bool:
        """Whether the tokens from `at` on begin with these letters, which is how EPANET matches keywords."""
        tokens = self.tokens[at : at + len(keywords)]
        return len(tokens) == len(keywords) and all(
            token.upper().startswith(keyword) for token, keyword in zip(tokens, keywords, strict=True)
        )


@dataclass(frozen=True)
class Section:
    """The lines from a header up to the next one."""

    name: str
    header: int
    end: int


@dataclass(frozen=True)
class Document:
    """`lines` keep their line ends. `repairs` lists how they differ from the file that was read."""

    name: str
    lines: tuple[str, ...]
    encoding: str = "utf-8"
    repairs: tuple[str, ...] = ()

    def to_bytes(self) -> bytes:
        return "".join(self.lines).encode(self.encoding, errors="replace")

    @cached_property
    def newline(self) -> str:
        return "\r\n" if self.lines and self.lines[0].endswith("\r\n") else "\n"

    @cached_property
    def sections(self) -> tuple[Section, ...]:
        """Every section in order, through [END] if there is one."""
        headers: list[tuple[str, int]] = []
        for index, line in enumerate(self.lines):
            if match := "[" in line and re.match(r"[ \t\r]*\[([^\]\s;]*)", line):
                headers.append((match[1].upper(), index))
                if headers[-1][0] == "END":
                    break
        ends = [index for _, index in headers[1:]] + [len(self.lines)]
        return tuple(Section(name, index, end) for (name, index), end in zip(headers, ends, strict=False))

    def indices(self, *names: str) -> list[int]:
        """The lines inside the named sections, which may each stand more than once."""
        return [i for s in self.sections if s.name in names for i in range(s.header + 1, s.end)]

    def records(self, *names: str) -> list[Record]:
        found = ((index, tokenize(self.lines[index])) for index in self.indices(*names))
        return [Record(index, self.lines[index].rstrip("\r\n"), tokens) for index, tokens in found if tokens]

    def option(self, section: str, *keywords: str) -> Record | None:
        """The line that decides an option: the last that names it."""
        return next((record for record in reversed(self.records(section)) if record.starts(*keywords)), None)
