"""From dropped files, or from a filled form, to a scenario with its study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from epaopt.base.errors import InputError, bad_input
from epaopt.base.settings import PRICES
from epaopt.inp.reading import is_model_file
from epaopt.serve.bands import TYPED, Band, keep_bands, typed_bands
from epaopt.serve.forms import FILE, FILES, QUESTIONS, Form
from epaopt.serve.studies import adopted, dropped_study, for_the_page, group_by_key
from epaopt.serve.workspace import Scenario, Workspace

_TARIFF = "tariff"
_FOR_A_TABLE = "dispatch"


@dataclass(frozen=True)
class Submission:
    """By field: its texts, and its files' contents by their names."""

    texts: Mapping[str, Sequence[str]]
    files: Mapping[str, Mapping[str, bytes]]

    def text(self, key: str) -> str:
        return "".join(self.texts.get(key, ())).strip()

    @property
    def bands(self) -> list[Band]:
        rows = zip(self.texts.get("band_time", ()), self.texts.get("band_price", ()), strict=False)
        return [(time.strip(), price.strip()) for time, price in rows if (time + price).strip()]


def from_files(workspace: Workspace, files: Mapping[str, bytes]) -> Scenario:
    """Today's check of a model. A table of pumps or of ground levels has none, and makes a draft."""
    if not (candidates := [name for name in files if not name.lower().endswith(".toml")]):
        raise bad_input("there is no model among the files", "Choose an .inp or a .net file")
    scenario = workspace.add("check", "")
    try:
        paths = {name: scenario.add_input(name, content) for name, content in files.items()}
        command, keys = dropped_study(scenario)
    except InputError:
        workspace.remove(scenario)
        raise
    model = keys.get("model") if keys.get("model") in paths.values() else paths[max(candidates, key=is_model_file)]
    if is_model_file(model := str(model)):
        keys = {key: value for key, value in keys.items() if group_by_key("check").get(key) == PRICES}
        scenario = replace(scenario, title=f"{Path(model).stem}, today", is_draft=False)
    else:
        scenario = replace(scenario, title=Path(model).stem, command=command or _FOR_A_TABLE)
    scenario.write_study(for_the_page(scenario.command, keys) | {"model": model})
    scenario.save()
    return scenario


def first_form(source: Scenario, command: str) -> tuple[Form, list[Band]]:
    """It begins as the source's own study, or as one that was dropped with the model.

    Another question takes over only the prices: the same key may mean something else to it.
    """
    study = source.study
    if command != source.command:
        dropped_for, dropped = dropped_study(source)
        prices = {key: value for key, value in study.items() if group_by_key(source.command).get(key) == PRICES}
        study = (dropped if dropped_for in (None, command) else {}) | prices
    tariffs = _tariffs(study)
    bands = typed_bands(source) if TYPED in tariffs and TYPED in source.inputs else []
    return Form.of(command, {**study, _TARIFF: [one for one in tariffs if one != TYPED] or ""}), bands


def _tariffs(study: Mapping[str, Any]) -> list[Any]:
    given = study.get(_TARIFF, [])
    return given if isinstance(given, list) else [given]


def default_title(source: Scenario, command: str) -> str:
    return f"{Path(source.model or source.title).stem}, {QUESTIONS[command].title.lower()}"


def drafted(workspace: Workspace, source: Scenario, command: str, submission: Submission) -> tuple[Scenario, Form]:
    """With the submission's files among its inputs. A scenario that has been run stays as it is."""
    title = submission.text("title") or default_title(source, command)
    draft = replace(source, command=command, title=title) if source.is_draft else workspace.add(command, title, source)
    draft.save()
    form, texts = Form.of(command, {}), dict(submission.texts)
    for key, files in submission.files.items():
        paths = [draft.add_input(name, content) for name, content in files.items()]
        if paths and key in form.fields and form.fields[key].kind in (FILE, FILES):
            texts[key] = paths
    return draft, form.filled(texts)


def write_study(draft: Scenario, form: Form, bands: Sequence[Band]) -> None:
    study = for_the_page(draft.command, adopted(form.study(), draft.inputs))
    if bands and _TARIFF in form.fields:
        tariffs = [*_tariffs(study), keep_bands(draft, bands)]
        study[_TARIFF] = tariffs if len(tariffs) > 1 else tariffs[0]
    draft.write_study(study if "profile" in study else {"model": draft.model or "", **study})
