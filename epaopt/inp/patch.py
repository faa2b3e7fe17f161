"""Edits to a document that leave every other byte alone."""

from collections import defaultdict
from dataclasses import replace

from epaopt.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, Record, token_spans, tokenize

# These two marks are a stored format: later runs recognise earlier answers by them.
ADDED = " ;epaopt"
RETIRED = ";epaopt replaced: "

_NAMES_ELEMENTS = ("CONTROLS", "RULES", "ENERGY", "STATUS", "DEMANDS", "TAGS")
_TOKENISED = (
    *NODE_SECTIONS,
    *LINK_SECTIONS,
    *_NAMES_ELEMENTS,
    "PATTERNS",
    "CURVES",
    "EMITTERS",
    "OPTIONS",
    "COORDINATES",
    "VERTICES",
)


def number(value: float) -> str:
    return f"{value:.12g}"


def is_ours(text: str) -> bool:
    return text.rstrip().endswith(ADDED) and not text.startswith(RETIRED)


def with_tokens(text: str, changes: dict[int, str]) -> str:
    """`text` with tokens replaced in place. An empty one is removed; those past the end are added."""
    spans = token_spans(text)
    added = "".join(f" {changes[at]}" for at in sorted(changes) if at >= len(spans))
    text = text[: spans[-1][1]] + added + text[spans[-1][1] :]
    for at in sorted((at for at in changes if at < len(spans)), reverse=True):
        start, end = spans[at]
        text = text[: start if changes[at] or not at else spans[at - 1][1]] + changes[at] + text[end:]
    return text


class Patch:
    """Collects edits against one document; `apply` gives the new one."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self._replaced: dict[int, list[str]] = {}
        self._appended: dict[str, list[str]] = defaultdict(list)

    def replace(self, index: int, *texts: str) -> None:
        """Put these lines, or none, in place of one."""
        self._replaced[index] = list(texts)

    def set_tokens(self, record: Record, changes: dict[int, str]) -> None:
        self.replace(record.index, with_tokens(record.text, changes))

    def retire(self, record: Record, *successors: str) -> None:
        """Comment out a line of the user's; drop one that an earlier answer added."""
        self.replace(record.index, *([] if is_ours(record.text) else [RETIRED + record.text]), *successors)

    def append(self, section: str, *texts: str) -> None:
        """Add lines at the end of a section, marked as ours."""
        self._appended[section] += [text + ADDED for text in texts]

    def apply(self) -> Document:
        document, newline = self.document, self.document.newline
        before: dict[int, list[str]] = defaultdict(list)
        places = {section: self._end_of(section) for section, texts in self._appended.items() if texts}
        for section, index in sorted(places.items(), key=lambda place: place[1] is None):
            if index is None:
                end = next((s.header for s in document.sections if s.name == "END"), len(document.lines))
                before[end] += [f"[{section}]", *self._appended[section], ""]
            else:
                before[index] += self._appended[section]
        lines: list[str] = []
        for index, line in enumerate([*document.lines, ""]):
            if index in before:
                if lines and not lines[-1].endswith("\n"):
                    lines[-1] += newline
                lines += [_one_line(text) + newline for text in before[index]]
            if index in self._replaced:
                ending = line[len(line.rstrip("\r\n")) :]
                texts = [_one_line(text) for text in self._replaced[index]]
                lines += [text + newline for text in texts[:-1]] + [text + ending for text in texts[-1:]]
            elif line:
                lines.append(line)
        return replace(document, lines=tuple(self._with_safe_quotes(lines) if self._marks else lines))

    @property
    def _marks(self) -> bool:
        """Whether this patch writes comments, or lines with them."""
        return any(self._appended.values()) or any(";" in text for texts in self._replaced.values() for text in texts)

    def _with_safe_quotes(self, lines: list[str]) -> list[str]:
        """The user's lines too: what EPANET misreads past a line's end is whatever earlier lines have left there."""
        if not any('"' in line for line in lines):
            return lines
        data = set(replace(self.document, lines=tuple(lines)).indices(*_TOKENISED))
        return [_padded(line) if '"' in line and at in data else line for at, line in enumerate(lines)]

    def _end_of(self, name: str) -> int | None:
        """Where lines are added to a section, or None if it needs a new header."""
        sections = self.document.sections
        section = next((s for s in reversed(sections) if s.name == name), None)
        if section is None:
            return None
        # EPANET reads in one pass, so a line that names an element has to come after that element.
        if name in _NAMES_ELEMENTS and any(
            later.name in (*NODE_SECTIONS, *LINK_SECTIONS) and later.header > section.header for later in sections
        ):
            return None
        index = section.end
        while not self.document.lines[index - 1].strip():
            index -= 1
        return index


def _padded(line: str) -> str:
    """After a quoted ID with a space in it, EPANET reads on past the end of the data, by about the ID's length.

    So there the data is followed by a comment that begins with as many blanks.
    """
    text = line.rstrip("\r\n")
    data, _, comment = text.partition(";")
    reach = sum(len(token.encode()) for token in tokenize(data) if " " in token)
    if not reach or comment.startswith(" " * reach):
        return line
    padding = ";" + " " * reach
    return data + padding + (f" ;{comment}" if comment else ";") + line[len(text) :]


def _one_line(text: str) -> str:
    return text.replace("\r", " ").replace("\n", " ")
