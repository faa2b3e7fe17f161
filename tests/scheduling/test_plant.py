"""What a plan asks of the stations and the sources, and how EPANET's troubles are told."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import stock
from samples import FAULTS, ONE_HORIZON, edited, town
from stock_audit import DAY, service

import epaopt

MODELS = FAULTS / "schedule"
TWO_SMALL_PUMPS = town(("Big    32  50", "Big    20  50"), ("0.5  6  14", "0.5  6  22"), ("BELOW 2\n", "BELOW 2.7\n"))
SHORT_AND_CHEAP = "time,price\n2:00,0.05\n14:00,0.3\n"


def gaps(run):
    """Between the starts of any two pumps."""
    return [abs(one - other) for a, b in combinations(run.start_times.values(), 2) for one in a for other in b]


@pytest.mark.parametrize("options", [{"control": "time"}, {"control": "level"}, ONE_HORIZON], ids=str)
def test_a_stations_pumps_start_some_minutes_apart(write, options):
    tariff = write(SHORT_AND_CHEAP, "tariff.csv")
    result = epaopt.schedule(write(TWO_SMALL_PUMPS), tariff=tariff, max_evals=400, seed=1, **options)
    result.write_inp("out.inp")
    result.write_commands("commands.csv")
    days = 1 if options == ONE_HORIZON else 14
    assert result.saving > 0 and 120 <= min(gaps(service("out.inp", days * DAY))) <= 360
    starts = pd.read_csv("commands.csv").query("command == 'start' and elapsed_h > 0")
    assert len(starts) > 1 and starts.timestamp.is_unique


def test_a_step_that_is_given_is_kept_to(write):
    tariff = write(SHORT_AND_CHEAP, "tariff.csv")
    epaopt.schedule(write(TWO_SMALL_PUMPS), tariff=tariff, max_evals=400, step="1h").write_inp("out.inp")
    assert min(gaps(service("out.inp"))) == 0


@pytest.mark.parametrize("options", [{}, ONE_HORIZON], ids=str)
@pytest.mark.slow
def test_a_sources_flow_changes_no_faster_than_a_study_allows(write, options):
    tariff = write(SHORT_AND_CHEAP, "tariff.csv")

    def greatest_change(**limits):
        sources = [{"node": "River", **limits}]
        result = epaopt.schedule(write(TWO_SMALL_PUMPS), tariff=tariff, max_evals=600, sources=sources, **options)
        result.write_inp("out.inp")
        run = stock.run("out.inp")
        flow = run.flow["Big"] + run.flow["Small"]
        by_minute = flow[np.searchsorted(run.time, np.arange(0, DAY, 60), "right") - 1]
        assert result.saving > 0 and not result.kept_todays_operation
        return np.ptp(np.lib.stride_tricks.sliding_window_view(by_minute, 60), axis=1).max()

    assert greatest_change(max_flow_change="28 L/s") <= 28 < greatest_change()


def test_a_flow_valve_that_cannot_deliver_is_named(write):
    assert not any("valve" in note for note in epaopt.check(MODELS / "ground_store.inp").warnings)
    model = write(edited(MODELS / "ground_store.inp", ("Inlet 8 IF", "Inlet 800 IF")))
    assert 5 in stock.run(model).warnings
    assert any("a flow valve cannot deliver" in note and "Inlet for" in note for note in epaopt.check(model).warnings)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (
            town(("[RULES]", " LINK Supply CLOSED AT TIME 3\n LINK Spare CLOSED AT TIME 3\n[RULES]")),
            (),
            "Town is cut off",
        ),
        (town(("[RULES]", " LINK Main CLOSED AT TIME 23:59:50\n LINK Big OPEN AT TIME 23:59:50\n[RULES]")), (), "10 s"),
        (town(), ("--reserve", "2.9003m"), "by less than 0.01 m"),
    ],
    ids=["cut off", "seconds", "a hair"],
)
def test_no_absurd_figure_is_printed(cli, write, text, flags, words):
    printed = " ".join(cli("check", write(text), "--verbose", *flags).stdout.split())
    assert not re.search(r"-\d+,\d{3}|0\.00 h|0\.000\d m", printed)
    assert words in printed


def test_a_model_without_demand_says_so_first(write, tariff):
    result = epaopt.schedule(write(town(("20  20  Day", "20  0  Day"))), tariff=tariff, max_evals=20)
    assert result.warnings[0].startswith("No junction has a demand")
