"""A policy as the plainest controls and rules that say it."""

from collections.abc import Iterable, Iterator

from epaopt.base.units import DAY, clock
from epaopt.engine.network import Network
from epaopt.inp.controls import CLOSED, OPEN, add_controls, daily_line, level_line, read_rules, timer_line
from epaopt.inp.document import Document, quoted
from epaopt.inp.mending import SHORTEST_STEP_FOR_RULES
from epaopt.inp.patch import Patch, number
from epaopt.inp.patterns import free_name
from epaopt.inp.status import set_statuses
from epaopt.inp.trials import raise_trials
from epaopt.scheduling.problem.followers import link_word, settings_at
from epaopt.scheduling.problem.guards import Guard, awaited
from epaopt.scheduling.problem.policy import Policy, Timetable, Triggers
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.protections import with_protections_only

# Seconds into its band at which a rule begins. The clock control then makes the switch, and not the rule, after
# which EPANET 2.2's energy report would leave out a step.
_RULE_DELAY = 60
_Rule = tuple[list[str], dict[str, str]]  # premises, and the settings of links


def written(problem: Problem, policy: Policy, more_trials: bool = False) -> Document:
    """Guards come after the timetable and protective controls after those, so that each wins over the last."""
    network, lines, rules, statuses = problem.today.network, list[str](), list[_Rule](), dict[str, str]()
    guards = policy.guards
    for at, row in enumerate(policy.rows):
        if isinstance(row, Timetable):
            lines += _timetable_lines(problem, at, row)
            rules += _release_rules(problem, at, row, [guard for guard in guards if guard.row == at])
        elif row:
            rules += _trigger_rules(problem, at, row)
            statuses |= _settings(problem, at, problem.top[at] * _runs_at_first(problem, at, row))
    for guard in guards:
        settings = settings_at(problem.row_ids[guard.row], guard.speed, problem.followers)
        if problem.may_act and _takes_rules(network) and (stops := awaited(guard, guards)):
            premise = _level_premise(network, guard.tank, guard.below, guard.level)
            rules.append(([premise, *_release_premises(network, stops)], settings))
        else:
            lines += _guard_lines(network, guard, settings)
    driven = frozenset(link for link, row in zip(problem.row_ids, policy.rows, strict=True) if row)
    patch = Patch(_released(problem, driven, bool(rules)))
    add_controls(patch, lines, problem.driven_links(driven))
    _add_rules(patch, network, rules)
    set_statuses(patch, {link: initial_settings(network, link, setting) for link, setting in statuses.items()})
    if more_trials:
        raise_trials(patch)
    return patch.apply()


def with_controls(problem: Problem, lines: list[str]) -> Document:
    """With these controls in place of all that drove the rows."""
    patch = Patch(problem.stripped.document)
    add_controls(patch, lines, problem.driven_links(problem.row_ids))
    return patch.apply()


def _released(problem: Problem, driven: frozenset[str], has_rules: bool) -> Document:
    """Without what drove these rows today, but for their protections."""
    if (driven, has_rules) not in problem.released:
        followers = {follower.link: follower.pump for follower in problem.followers if follower.pump in driven}
        protections = [one for one in problem.protections if one.action.link in driven]
        patch = Patch(with_protections_only(problem.base.document, driven, followers, protections))
        if has_rules:
            retire_rule_step(patch, problem.today.network)
        problem.released[driven, has_rules] = patch.apply()
    return problem.released[driven, has_rules]


def retire_rule_step(patch: Patch, network: Network) -> None:
    """Unless it is the default. Our rules depend on it, and the GUI drops a file's own."""
    for record in patch.document.records("TIMES"):
        if record.starts("RULE") and network.times.rule_step != network.times.default_rule_step:
            patch.retire(record)


def _settings(problem: Problem, row: int, entry: int) -> dict[str, str]:
    return settings_at(problem.row_ids[row], problem.speeds[row, entry], problem.followers)


def _timetable_lines(problem: Problem, row: int, timetable: Timetable) -> Iterator[str]:
    once, daily = timetable.begins, list[int]()
    if problem.repeats:  # a pump that never switches is told so daily, in case a guard has switched it
        once, daily = ((0,), timetable.edges) if timetable.edges else ((), [0])
    for time in once:
        yield from (
            timer_line(link, setting, time) for link, setting in _settings(problem, row, timetable.at(time)).items()
        )
    for time in daily:
        time_of_day = (problem.today.network.times.start_clock + time) % DAY
        settings = _settings(problem, row, timetable.at(time))
        yield from (daily_line(link, setting, time_of_day) for link, setting in settings.items())


def _guard_lines(network: Network, guard: Guard, settings: dict[str, str]) -> Iterator[str]:
    tank, relation = network.tanks[guard.tank].id, "BELOW" if guard.below else "ABOVE"
    for link, setting in settings.items():
        yield level_line(link_word(network, link), link, setting, tank, relation, _in_units(network, guard.level))


def _takes_rules(network: Network) -> bool:
    return network.times.hydraulic_step >= SHORTEST_STEP_FOR_RULES


def _release_premises(network: Network, guards: Iterable[Guard]) -> list[str]:
    return [_level_premise(network, one.tank, not one.below, one.release) for one in guards if one.release is not None]


def _release_rules(problem: Problem, row: int, timetable: Timetable, guards: list[Guard]) -> Iterator[_Rule]:
    """In each band, the timetable takes over again once every guard that would override it has let go.

    It does not where a protective control may have switched the pump instead, since that would undo the control.
    """
    network = problem.today.network
    protected = {
        condition.stops for condition in problem.protective if condition.row == row and not condition.is_cut_out
    }
    for begin, end, entry in timetable.spans() if _takes_rules(network) else ():
        premises = _release_premises(network, (guard for guard in guards if (guard.speed > 0) != (entry > 0)))
        first = begin + _RULE_DELAY * bool(timetable.edges)
        if premises and (entry > 0) not in protected:
            yield [*premises, *time_premises(problem, first, end)], _settings(problem, row, entry)


def _trigger_rules(problem: Problem, row: int, triggers: Triggers) -> Iterator[_Rule]:
    network, tank = problem.today.network, problem.served_tank(row)
    for begin, end, levels in triggers.spans(as_ring=problem.period == DAY):
        for starts, level in ((True, levels.start), (False, levels.stop)):
            premises = [_level_premise(network, tank, starts, level), *time_premises(problem, begin, end)]
            yield premises, _settings(problem, row, problem.top[row] * starts)


def _runs_at_first(problem: Problem, row: int, triggers: Triggers) -> bool:
    """Rules do not fire at the start of a run. Between its levels, a pump begins as it does today."""
    level, (start, stop) = problem.today.network.tanks[problem.served_tank(row)].initial, triggers.at(0)
    valve = row - len(problem.pumps)
    runs_today = (
        problem.valves[valve].is_open[0] if valve >= 0 else problem.today.replay().on[:1, problem.pumps[row]].any()
    )
    return bool(level < start or (level < stop and runs_today))


def _in_units(network: Network, level: float) -> float:
    return round(level / network.units.factor("length"), 6)


def _level_premise(network: Network, tank: int, below: bool, level: float) -> str:
    relation = "BELOW" if below else "ABOVE"
    return f"AND TANK {quoted(network.tanks[tank].id)} LEVEL {relation} {number(_in_units(network, level))}"


def time_premises(problem: Problem, begin: int, end: int) -> list[str]:
    """Where the days are alike a band goes by the clock, else by elapsed time."""
    if end - begin >= problem.period:
        return []
    if problem.period != DAY:
        return [f"AND SYSTEM TIME >= {clock(begin)}", f"AND SYSTEM TIME < {clock(end + (end == problem.period))}"]
    opens, closes = ((problem.today.network.times.start_clock + time) % DAY for time in (begin, end))
    until = [f"{'AND' if closes > opens else 'OR'} SYSTEM CLOCKTIME < {clock(closes)}"] if closes else []
    return [f"AND SYSTEM CLOCKTIME >= {clock(opens)}", *until]


def _add_rules(patch: Patch, network: Network, rules: Iterable[_Rule]) -> None:
    taken = {rule.name for rule in read_rules(patch.document)}
    for (first, *premises), settings in rules:
        taken.add(name := free_name("epaopt", taken))
        actions = action_lines(network, settings)
        patch.append("RULES", f"RULE {name}", f"IF{first.removeprefix('AND')}", *premises, *actions)


def action_lines(network: Network, settings: dict[str, str]) -> list[str]:
    """Of a rule that gives links these settings."""
    return [
        f"{'AND' if at else 'THEN'} {link_word(network, link)} {quoted(link)} "
        f"{'STATUS' if setting in (OPEN, CLOSED) else 'SETTING'} IS {setting}"
        for at, (link, setting) in enumerate(settings.items())
    ]


def initial_settings(network: Network, link: str, setting: str) -> list[str]:
    """To EPANET, OPEN sets a pump's speed and a speed opens it. The GUI needs to be told both."""
    pump = next((pump for pump in network.pumps if pump.id == link), None)
    if pump is None or setting == CLOSED or (setting == OPEN and pump.initial_speed in (0, 1)):
        return [setting]
    return [OPEN, "1" if setting == OPEN else setting]
