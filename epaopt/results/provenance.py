"""What a report says of where a result came from: what changed in the file, and how to make it again."""

import datetime
import difflib
import json
import os
import platform
import shlex
import subprocess
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from epaopt.base.text import decode
from epaopt.engine.model import Model
from epaopt.inp.net.export import exported, is_project
from epaopt.results.search_line import search_line
from epaopt.search.budget import SearchSummary
from epaopt.study.commands import COMMANDS
from epaopt.study.origin import Origin

_LONGEST_MATCHED = 20_000  # changed lines; matching them up takes quadratic time


def file_changes(origin: Origin | None, model: Model | None) -> list[str]:
    """The lines that left the file and that came into it, under the names of their sections."""
    if not (model and origin and origin.model and COMMANDS[origin.command].writes_model):
        return []
    given = exported(origin.model, model.document.name) if is_project(origin.model) else origin.model
    old, new = (_by_section(content) for content in (given, model.document.to_bytes()))
    lines = []
    for name in old | new:
        before, after = old.get(name, []), new.get(name, [])
        if len(before) + len(after) < _LONGEST_MATCHED:
            changed = [line for line in difflib.unified_diff(before, after, n=0, lineterm="") if line[0] != "@"][2:]
        else:
            kept = set(before) & set(after)
            changed = [
                sign + line
                for sign, side in zip("-+", (before, after), strict=True)
                for line in side
                if line not in kept
            ]
        lines += [name, *changed] if changed else []
    return lines


def _by_section(content: bytes) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    name = "[TITLE]"
    for line in filter(None, map(str.strip, decode(content).splitlines())):
        if line.startswith("["):
            name = line.split()[0].upper()
        else:
            sections.setdefault(name, []).append(" ".join(line.split()))
    return sections


def facts_of(origin: Origin | None, model: Model | None, search: SearchSummary | None) -> list[tuple[str, str]]:
    versions = [f"epaopt {metadata.version('epaopt')}", f"Python {platform.python_version()}", platform.system()]
    versions += [f"EPANET {model.version}"] if model else []
    facts = [("Made", f"{datetime.datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"), ("Versions", ", ".join(versions))]
    facts += [("Search", search_line(search))] if search else []
    if origin:
        facts += [("Input", f"{path}, SHA-256 {digest}") for path, digest in origin.digests.items()]
        facts.append(("Command", command_line(origin.words)) if origin.words else ("Python", _call(origin)))
        facts += [("Options", json.dumps(origin.options, default=_kind, ensure_ascii=False))] if origin.words else []
    if search and search.stopped_by == "time_limit":
        facts.append(("Note", "A search that the clock stops may end elsewhere. One with --max-evals repeats exactly."))
    return facts


def command_line(words: Sequence[str]) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)


def _call(origin: Origin) -> str:
    options = json.loads(json.dumps(origin.options, default=_kind))
    return f"epaopt.{origin.command}({', '.join(f'{name}={value!r}' for name, value in options.items())})"


def _kind(value: Any) -> str:
    return str(value) if isinstance(value, datetime.date | os.PathLike) else f"<{type(value).__name__}>"
