"""The page's addresses, and what each shows or does."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import resources
from typing import Any
from urllib.parse import quote

import jinja2
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Route

from epaopt.base.epanet_gui import find_epanet, open_in_epanet
from epaopt.base.errors import InputError
from epaopt.report.page import templates
from epaopt.results.provenance import command_line
from epaopt.serve import asking, downloads
from epaopt.serve.asking import Submission
from epaopt.serve.bands import TYPED, Band, with_blank_rows
from epaopt.serve.comparison import differences
from epaopt.serve.examples import Example
from epaopt.serve.forms import QUESTIONS, Form
from epaopt.serve.guards import LARGEST_UPLOAD_MB
from epaopt.serve.jobs import Jobs
from epaopt.serve.pictures import Picture, network_map, price_chart
from epaopt.serve.studies import dropped_study, options_of_scenario
from epaopt.serve.workspace import Scenario, Workspace
from epaopt.study.commands import COMMANDS

_SCRIPT, _STYLE = "text/javascript", "text/css"
_STATIC = {
    "plotly.js": ("plotly", "package_data/plotly.min.js", _SCRIPT),
    "charts.js": ("epaopt", "report/charts.js", _SCRIPT),
    "report.css": ("epaopt", "report/report.css", _STYLE),
    "page.js": ("epaopt", "serve/static/page.js", _SCRIPT),
    "page.css": ("epaopt", "serve/static/page.css", _STYLE),
}
_Handler = Callable[..., Response]


def _go_to(url: str) -> Response:
    return RedirectResponse(url, 303)


async def _submission(request: Request) -> Submission:
    texts: dict[str, list[str]] = defaultdict(list)
    files: dict[str, dict[str, bytes]] = defaultdict(dict)
    async with request.form() as form:
        for key, value in [*request.query_params.multi_items(), *form.multi_items()]:
            if isinstance(value, str):
                texts[key].append(value)
            elif value.filename:
                files[key][value.filename] = await value.read()
    return Submission(texts, files)


class Page:
    """Each handler gets the submission, and the parts of its address."""

    def __init__(
        self, workspace: Workspace, jobs: Jobs, examples: Mapping[str, Example], quit: Callable[[], None]
    ) -> None:
        self._workspace, self._jobs, self._examples, self._quit = workspace, jobs, examples, quit
        self._templates = templates(jinja2.PackageLoader("epaopt.serve"))
        self._templates.globals |= {"questions": QUESTIONS, "commands": COMMANDS, "largest_mb": LARGEST_UPLOAD_MB}
        routes: list[tuple[str, str, _Handler]] = [
            ("GET", "/", self._home),
            ("GET", "/static/{name}", self._static),
            ("GET", "/compare", self._compare),
            ("POST", "/models", self._drop),
            ("POST", "/examples/{name}", self._example),
            ("POST", "/quit", self._end),
            ("GET", "/scenarios/{scenario}", self._scenario),
            ("GET", "/scenarios/{scenario}/progress", self._progress),
            ("GET", "/scenarios/{scenario}/files/{name}", self._download),
            ("GET", "/scenarios/{scenario}/ask/{command}", self._ask),
            ("POST", "/scenarios/{scenario}/ask/{command}", self._answer),
            ("POST", "/scenarios/{scenario}/{action}", self._act),
        ]
        self.app = Starlette(
            routes=[Route(path, self._endpoint(handler), methods=[method]) for method, path, handler in routes],
            exception_handlers={InputError: self._on_bad_input, 404: self._on_no_page},
        )

    def begin(self, files: Mapping[str, bytes]) -> str:
        """The address of these files' first scenario."""
        scenario = asking.from_files(self._workspace, files)
        if not scenario.is_draft:
            self._jobs.add(scenario)
        return scenario.url

    def _endpoint(self, handler: _Handler) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            parts = dict(request.path_params)
            if "scenario" in parts:
                parts["scenario"] = self._find(parts["scenario"])
            if parts.get("command", "check") not in QUESTIONS:
                raise HTTPException(404)
            return await run_in_threadpool(handler, await _submission(request), **parts)

        return endpoint

    def _find(self, name: str) -> Scenario:
        if (scenario := self._workspace.find(name)) is None:
            raise HTTPException(404)
        return scenario

    def _show(self, template: str, status: int = 200, /, **values: Any) -> Response:
        text = self._templates.get_template(template).render(values)
        return HTMLResponse(text, status, {"Cache-Control": "no-store"})

    def _on_bad_input(self, _request: Request, error: Exception) -> Response:
        return self._show("message.html", 400, title="That cannot be done", lines=str(error).splitlines())

    def _on_no_page(self, _request: Request, _error: Exception) -> Response:
        return self._show("message.html", 404, title="There is no such page", lines=[])

    def _static(self, _: Submission, name: str) -> Response:
        if name not in _STATIC:
            raise HTTPException(404)
        package, path, kind = _STATIC[name]
        content = resources.files(package).joinpath(path).read_bytes()
        return Response(content, media_type=kind, headers={"Cache-Control": "private, max-age=3600"})

    def _home(self, _: Submission) -> Response:
        rows = [(one, self._jobs.of(one), one.outcome) for one in self._workspace.scenarios()]
        return self._show("home.html", rows=rows, examples=self._examples, folder=str(self._workspace.folder))

    def _drop(self, submission: Submission) -> Response:
        return _go_to(self.begin(submission.files.get("files", {})))

    def _example(self, _: Submission, name: str) -> Response:
        if name not in self._examples:
            raise HTTPException(404)
        return _go_to(self.begin(self._examples[name].files))

    def _end(self, _: Submission) -> Response:
        self._quit()
        lines = ["Your scenarios are kept, and a run in progress keeps its best so far. You can close this tab."]
        return self._show("message.html", title="epaopt has ended", lines=lines, has_ended=True)

    def _scenario(self, _: Submission, scenario: Scenario) -> Response:
        if scenario.is_draft:
            return _go_to(f"{scenario.url}/ask/{scenario.command}")
        job, is_a_check = self._jobs.of(scenario), scenario.command == "check"
        report = None if job else scenario.report
        return self._show(
            "scenario.html",
            scenario=scenario,
            job=job,
            outcome=None if job else scenario.outcome,
            report=report,
            map=_map_of(scenario) if is_a_check or not report else None,
            suggested=dropped_study(scenario)[0] if is_a_check else None,
            downloads=downloads.offered(scenario),
            command=command_line(scenario.words),
            opens=bool(find_epanet() and downloads.model_to_open(scenario)),
            others=[one for one in self._workspace.scenarios() if one.id != scenario.id and not one.is_draft],
        )

    def _progress(self, _: Submission, scenario: Scenario) -> Response:
        job = self._jobs.of(scenario)
        return JSONResponse(job and {"share": job.share, "text": job.description})

    def _download(self, _: Submission, scenario: Scenario, name: str) -> Response:
        if name not in downloads.offered(scenario):
            raise HTTPException(404)
        disposition = f"attachment; filename*=utf-8''{quote(downloads.saved_name(scenario, name))}"
        content = downloads.content_of(scenario, name)
        return Response(content, media_type="application/octet-stream", headers={"Content-Disposition": disposition})

    def _act(self, _: Submission, scenario: Scenario, action: str) -> Response:
        is_idle = self._jobs.of(scenario) is None
        if action == "stop":
            self._jobs.stop(scenario)
        elif action == "run" and scenario.outcome is None and not scenario.is_draft:
            self._jobs.add(scenario)
        elif action == "open" and (model := downloads.model_to_open(scenario)):
            open_in_epanet(model)
        elif action == "delete" and is_idle:
            self._workspace.remove(scenario)
            return _go_to("/")
        return _go_to(scenario.url)

    def _compare(self, submission: Submission) -> Response:
        if len(chosen := submission.texts.get("scenario", ())) != 2:
            return self._show("message.html", title="Tick two scenarios to compare", lines=[])
        pair = [*map(self._find, chosen)]
        sides = [(one, one.report, one.outcome) for one in pair]
        return self._show("compare.html", sides=sides, sheets=differences(*pair))

    def _ask(self, _: Submission, scenario: Scenario, command: str) -> Response:
        form, bands = asking.first_form(scenario, command)
        title = scenario.title if scenario.command == command else asking.default_title(scenario, command)
        return self._form(scenario, form, bands, title)

    def _answer(self, submission: Submission, scenario: Scenario, command: str) -> Response:
        draft, form = asking.drafted(self._workspace, scenario, command, submission)
        try:
            asking.write_study(draft, form, submission.bands)
            options = options_of_scenario(draft)
            if "preview" in submission.texts:
                return self._form(draft, form, submission.bands, draft.title, prices=price_chart(options))
        except InputError as error:
            faults = [draft.without_folders(str(fault)) for fault in error.faults]
            return self._form(draft, form, submission.bands, draft.title, faults=faults)
        (scenario := replace(draft, is_draft=False)).save()
        self._jobs.add(scenario)
        return _go_to(scenario.url)

    def _form(self, scenario: Scenario, form: Form, bands: list[Band], title: str, **more: Any) -> Response:
        tables = [path for path in scenario.inputs if path != TYPED and not path.lower().endswith(".toml")]
        values = {"faults": [], "prices": None, "bands": with_blank_rows(bands), "map": _map_of(scenario)} | more
        return self._show("ask.html", scenario=scenario, form=form, title=title, tables=tables, **values)


def _map_of(scenario: Scenario) -> Picture | None:
    with suppress(InputError):  # its run will tell what is wrong
        return network_map(path) if (path := scenario.model_path) else None
    return None
