"""From a file's bytes to a document that EPANET can safely be given."""

import codecs
import os
import re
from dataclasses import replace

from epaopt.base.errors import Fault, Faults, bad_input
from epaopt.base.files import PathLike
from epaopt.base.text import narrow_encoding, wide_encoding
from epaopt.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, tokenize
from epaopt.inp.net.export import exported, is_project
from epaopt.inp.patch import Patch

_MOST_LINKS = 1_000_000
_LONGEST_TOKEN = 200  # EPANET copies a faulty token into a 255-byte message, unchecked
_NOT_FINITE = re.compile(r"(?i)(?<![\w.])[-+]?(?:nan|inf|infinity|[\d.]+e\+?\d{3,})(?!\w)")
_HYDRAULIC_DATA = (
    "PATTERNS",
    "CURVES",
    "DEMANDS",
    "EMITTERS",
    "STATUS",
    "CONTROLS",
    "RULES",
    "ENERGY",
    "TIMES",
    "OPTIONS",
)
_FREE_TEXT = ("TITLE", "LABELS", "BACKDROP", "END")


def is_model_file(path: PathLike) -> bool:
    return os.fspath(path).lower().endswith((".inp", ".net"))


def parse_document(data: bytes, name: str) -> Document:
    """Decode `data`, repair what would stop EPANET 2.2 from opening it, and refuse what would crash it."""
    repairs = []
    if is_project(data):
        data = exported(data, name)
        repairs.append("read as a project of the EPANET GUI; a model that is written is an .inp file")
    if wide := wide_encoding(data):
        data = data.decode(wide, errors="replace").encode()
        repairs.append(f"converted from {wide.upper()}, which EPANET cannot read, to UTF-8")
    if data.startswith(codecs.BOM_UTF8):
        data = re.sub(rb"\A(?:\xef\xbb\xbf)+", b"", data)
        repairs.append("removed the byte-order mark, which EPANET 2.2 rejects")
    if data.count(b"\r") > 2 * data.count(b"\n"):
        data = re.sub(rb"\r\n?", b"\r\n", data)
        repairs.append("changed bare CR line ends, which EPANET cannot read, to CR LF")
    encoding = narrow_encoding(data)
    lines = tuple(re.findall(r"[^\n]*\n|[^\n]+", data.decode(encoding)))
    document = Document(name, lines, encoding, tuple(repairs))
    if not any(section.name in NODE_SECTIONS for section in document.sections):
        remedy = "Give an EPANET .inp or .net file"
        raise bad_input("has no [JUNCTIONS], [RESERVOIRS] or [TANKS] section", remedy, name, 1)
    if (count := _link_count(document)) > _MOST_LINKS:
        raise bad_input(f"has {count:,} links; the limit is {_MOST_LINKS:,}", "Skeletonise it", name)
    _vet(document)
    return _comment_out_strays(document)


def _link_count(document: Document) -> int:
    return sum(document.lines[at].lstrip()[:1] not in ("", ";") for at in document.indices(*LINK_SECTIONS))


def _vet(document: Document) -> None:
    faults = Faults()
    for record in document.records("TIMES", "CONTROLS", "RULES"):
        if "" in record.tokens:
            faults.add(Fault("has a pair of quotes with nothing in it", "Write the value", document.name, record.line))
        for token in record.tokens:
            if re.fullmatch(r"([-+.\deE]*:){3,}.*", token):
                faults.add(Fault(f"'{token}' is not a time", "Write h:mm or h:mm:ss", document.name, record.line))
    for index in document.indices(*{s.name for s in document.sections}.difference(_FREE_TEXT)):
        line = document.lines[index]
        if len(line) > _LONGEST_TOKEN // 4 and not (line.isascii() and len(line) <= _LONGEST_TOKEN):
            for token in tokenize(line):
                if len(token.encode(document.encoding)) > _LONGEST_TOKEN:
                    message = f"'{token[:30]}...' is too long for an ID or a number"
                    faults.add(Fault(message, "Shorten it; IDs may have 31 bytes", document.name, index + 1))
    _vet_numbers(document, faults)
    faults.raise_any()


def _vet_numbers(document: Document, faults: Faults) -> None:
    """EPANET takes NaN and infinity as numbers, and computes nonsense from them."""
    if not _NOT_FINITE.search("".join(document.lines)):
        return
    ids = {record.tokens[0] for record in document.records(*NODE_SECTIONS, *LINK_SECTIONS, "PATTERNS", "CURVES")}
    for record in document.records(*NODE_SECTIONS, *LINK_SECTIONS, *_HYDRAULIC_DATA):
        for token in (token for token in record.tokens[1:] if token not in ids and _NOT_FINITE.fullmatch(token)):
            faults.add(Fault(f"'{token}' is not a usable number", "Write a finite value", document.name, record.line))


def _comment_out_strays(document: Document) -> Document:
    strays = {
        index: "text before the first section"
        for index in range(document.sections[0].header)
        if tokenize(document.lines[index])
    }
    last = len(document.lines) - 1
    if document.lines[last].startswith("\x1a") and document.sections[-1].name not in _FREE_TEXT:
        strays[last] = "an end-of-file mark"
    for section, owners, kind in (("COORDINATES", NODE_SECTIONS, "node"), ("VERTICES", LINK_SECTIONS, "link")):
        known = {record.tokens[0] for record in document.records(*owners)}
        for record in document.records(section):
            if record.tokens[0] not in known and record.index not in strays:
                strays[record.index] = f"a map point of {kind} '{record.tokens[0]}', which does not exist"
    if not strays:
        return document
    patch = Patch(document)
    for index in strays:
        patch.replace(index, ";" + document.lines[index].rstrip("\r\n"))
    notes = [f"commented out line {index + 1}, which EPANET 2.2 rejects: {why}" for index, why in strays.items()]
    if len(notes) > 5:
        notes[5:] = [f"commented out {len(notes) - 5} more such lines"]
    return replace(patch.apply(), repairs=(*document.repairs, *notes))
