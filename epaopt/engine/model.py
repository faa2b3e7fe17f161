"""A document together with the EPANET version that runs it, and the choice of that version."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar, Union

import numpy as np

from epaopt.base.errors import InputError, bad_input
from epaopt.base.files import PathLike, read_bytes
from epaopt.base.units import DAY, clock
from epaopt.engine.library import VERSIONS, libraries
from epaopt.engine.network import Network
from epaopt.engine.project import Project
from epaopt.engine.reading import read_network
from epaopt.engine.recorder import Recorder
from epaopt.engine.recording import STARVED_PRESSURE
from epaopt.engine.replay import Replay, most_steps
from epaopt.engine.screening import crashes
from epaopt.inp.controls import controlled_links
from epaopt.inp.document import Document
from epaopt.inp.epyt_bridge import from_epyt, is_epyt
from epaopt.inp.mending import mended
from epaopt.inp.reading import parse_document
from epaopt.inp.times import with_time
from epaopt.inp.trials import MOST_TRIALS, endless_trials
from epaopt.inp.wntr_bridge import from_wntr

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

ModelSource = Union[PathLike, Document, "WaterNetworkModel"]
_LONGEST_RUN = 3660 * DAY
_LINKS_FOR_THREADS = 100  # a smaller model's run is mostly Python, which threads only slow down
_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True, eq=False)
class Model:
    """`second_engine` is a second version in which an answer must hold too: the GUI's, when the search is on 2.3.

    A run of more than `given_up_after` steps is given up, and counts as halted.
    """

    document: Document
    version: str
    network: Network
    second_engine: str | None = None
    warnings: tuple[str, ...] = ()
    given_up_after: int | None = None
    _replays: dict[tuple[str, int | None], Replay] = field(default_factory=dict)  # by version and hydraulic step

    def open(self, hydraulic_step: int | None = None, saves_hydraulics: bool = False) -> Project:
        project = Project(self.document, self.version, saves_hydraulics)
        if hydraulic_step:
            project.set_hydraulic_step(hydraulic_step)
        return project

    def replay(self, hydraulic_step: int | None = None) -> Replay:
        """A run of the document as it stands, at its own hydraulic step unless another is given."""
        if (key := (self.version, hydraulic_step)) not in self._replays:
            with self.open(hydraulic_step) as project:
                self._record(project, hydraulic_step)
        return self._replays[key]

    def _record(self, project: Project, hydraulic_step: int | None = None) -> None:
        switched = tuple(sorted(self.network.link_at[link] for link in controlled_links(self.document)))
        recorder = Recorder(project, self.network, switched)
        self._replays[self.version, hydraulic_step] = recorder.run(self.network, self.given_up_after)

    def edited(self, document: Document) -> "Model":
        """The model of a patched document, on the same engine."""
        if document.lines == self.document.lines:
            return self
        return replace(_open_model(document, self.version), second_engine=self.second_engine, warnings=self.warnings)

    def lasting(self, duration: int) -> "Model":
        """The same model with another duration."""
        if duration == self.network.times.duration:
            return self
        document = with_time(self.document, "Duration", duration)
        return replace(self, document=document, network=self.network.lasting(duration), _replays={})

    def controlled_by(self, document: Document) -> "Model":
        """As `edited`, and quicker, for a document that differs only in how its links are switched."""
        return replace(self, document=document, _replays={})

    def repriced(self, document: Document) -> "Model":
        """As `edited`, for a document that differs only in prices. Where the times are the same, so are the runs."""
        model = self.edited(document)
        if model is not self and model.network.times == self.network.times:
            model._replays.update({key: replace(run, network=model.network) for key, run in self._replays.items()})
        return model

    @property
    def engines(self) -> tuple["Model", ...]:
        """The model on its own version of EPANET, and then on the second if there is one."""
        if self.second_engine is None:
            return (self,)
        return self, replace(self, version=self.second_engine, second_engine=None)


def side_by_side(model: Model, run: Callable[[_Task], _Outcome], tasks: Iterable[_Task]) -> list[_Outcome]:
    """Runs of a model, on all cores where that pays."""
    if len(model.network.link_ids) < _LINKS_FOR_THREADS:
        return list(map(run, tasks))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(run, tasks))


def read_document(source: ModelSource) -> Document:
    return mended(read_unmended(source))


def read_unmended(source: ModelSource) -> Document:
    """A checkpoint knows its model by this document, which later repairs must leave as it is."""
    if isinstance(source, Document):
        return source
    if isinstance(source, str | os.PathLike):
        return parse_document(read_bytes(source), str(source))
    return from_epyt(source) if is_epyt(source) else from_wntr(source)


def load_model(document: Document, engine: str = "auto", duration: int | None = None, if_steady: int = 0) -> Model:
    """Open `document`, to run for `duration`; or for its own, or `if_steady` where its own is 0.

    With `auto`, both versions run it. Where they agree the faster 2.3 is used; where not, 2.2, which
    is what the EPANET GUI runs.
    """
    models = {model.version: model for model in _open_versions(document, engine, duration, if_steady)}
    chosen, note = _choose(models, engine)
    if (record := endless_trials(document)) and chosen.replay().most_trials >= MOST_TRIALS:
        message = f"allows more than the limit of {MOST_TRIALS:,} Trials, and a step has not balanced by then"
        raise bad_input(message, "Lower it, and raise Accuracy", document.name, record.line)
    notes = [f"{document.name}: {repair}." for repair in document.repairs] + ([note] if note else [])
    if chosen.version == "2.3" and _has_metric_power_pump(chosen.network):
        notes.append("EPANET 2.3.5 gives constant-power pumps 1.341 times too much head in SI units.")
    return replace(chosen, warnings=tuple(notes))


def read_structure(document: Document, engine: str = "auto") -> Network:
    """The network of a document that may not be fit to run yet."""
    return _open_versions(document, engine, None, 0, are_run=False)[0].network


def _open_versions(
    document: Document, engine: str, duration: int | None, if_steady: int, are_run: bool = True
) -> list[Model]:
    """Side by side. To open a large model takes as long as to run it, so two that will be compared run at once."""
    versions = [version for version in VERSIONS if version in libraries()] if engine == "auto" else [engine]
    crashed, is_run = crashes(document, versions), are_run and len(versions) > 1

    def opened(version: str) -> Model | InputError:
        try:
            return crashed.get(version) or _open_for(document, version, duration, if_steady, is_run)
        except InputError as error:
            return error

    with ThreadPoolExecutor(len(versions)) as pool:
        outcomes = list(pool.map(opened, versions))
    if not (models := [one for one in outcomes if isinstance(one, Model)]):
        raise next(one for one in outcomes if isinstance(one, InputError))
    return models


def _open_for(document: Document, version: str, duration: int | None, if_steady: int, is_run: bool) -> Model:
    with Project(document, version) as project:
        model = Model(document, version, read_network(project))
        own = model.network.times.duration
        wanted = duration or own or if_steady
        if wanted == own or not duration:
            _refuse_endless_run(model)
        if wanted == own and is_run:
            model._record(project)
    return model if wanted == own else model.edited(with_time(document, "Duration", wanted))


def _open_model(document: Document, version: str) -> Model:
    with Project(document, version) as project:
        model = Model(document, version, read_network(project))
    _refuse_endless_run(model)
    return model


def _refuse_endless_run(model: Model) -> None:
    times, steps = model.network.times, most_steps(model.network)
    if not 0 <= times.duration <= min(_LONGEST_RUN, steps * times.hydraulic_step):
        line = model.document.option("TIMES", "DURA")
        raise bad_input(
            f"the run is longer than the limit of {_LONGEST_RUN // DAY} days or, for this model, "
            f"{steps:,} hydraulic steps",
            "Shorten the duration or --horizon, or lengthen the hydraulic step",
            model.document.name,
            line.line if line else None,
        )


def _choose(models: dict[str, Model], engine: str) -> tuple[Model, str]:
    if len(models) == 1:
        (model,) = models.values()
        other = "2.2, which the EPANET GUI runs," if model.version == "2.3" else "2.3"
        tried = engine == "auto" and len(libraries()) > 1
        return model, f"EPANET {other} does not open this file, so {model.version} is used." if tried else ""
    new, old = models["2.3"], models["2.2"]
    if any(r.tokens[-1].upper() == "DISABLED" for r in new.document.records("CONTROLS")):
        return new, "A control is DISABLED, which EPANET 2.2 overlooks, so 2.3 is used."
    if new.network.units != old.network.units:
        return new, f"EPANET 2.2 overlooks the pressure unit {new.network.units.pressure}, so 2.3 is used."
    side_by_side(new, Model.replay, (new, old))
    if new.replay().completed and not old.replay().completed:
        return (new, f"EPANET 2.2, which the EPANET GUI runs, halts at {clock(old.replay().end)}, so 2.3 is used.")
    if difference := _difference(new.replay(), old.replay()):
        return (old, f"EPANET 2.3 and 2.2 differ on this model ({difference}), so 2.2, which the GUI runs, is used.")
    return replace(new, second_engine="2.2", _replays=new._replays | old._replays), ""


def _has_metric_power_pump(network: Network) -> bool:
    return network.units.metric and any(not len(pump.head_curve) for pump in network.pumps)


def _difference(new: Replay, old: Replay) -> str:
    """How the two versions' runs differ, if they do by more than 0.1% of energy or 1 cm of head."""
    if _has_metric_power_pump(old.network):
        return "2.3 overrates constant-power pumps in SI units"
    if new.network.pressure_per_head != old.network.pressure_per_head:
        return "2.3's metres of pressure leave out the specific gravity"
    if old.completed and not new.completed:
        return f"2.3 halts at {clock(new.end)}"
    if not np.isclose(new.energy.sum(), old.energy.sum(), rtol=1e-3, atol=1e-6):
        return f"{new.energy.sum():,.1f} against {old.energy.sum():,.1f} kWh"
    lows = [np.maximum(run.pressure.low[run.network.consumers], STARVED_PRESSURE) for run in (new, old)]
    if not np.allclose(new.final_level, old.final_level, rtol=0, atol=0.01):
        return "in the tanks' final levels"
    return "" if np.allclose(lows[0], lows[1], rtol=0, atol=0.01) else "in the lowest pressures"
