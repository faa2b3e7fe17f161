"""Reports in a real browser."""

import html
from pathlib import Path

import pytest
import stock
from samples import EXAMPLES, NET1, TOWN, WNTR, tariff_price

import epaopt

HOSTILE = "</script><b>x&amp"
CATALOGUE = "diameter_in,cost_per_ft\n6,16\n10,32\n14,60\n18,130\n"


@pytest.fixture
def drawn(browser):
    """Open a result's report, and check that every chart is drawn, with no error and no request."""
    page, troubles = browser.new_page(), []
    page.on("console", lambda message: troubles.append(message.text) if message.type == "error" else None)
    page.on("pageerror", troubles.append)
    page.on("request", lambda request: None if request.url.endswith("report.html") else troubles.append(request.url))

    def visit(result):
        result.write_report("report.html")
        page.goto(Path("report.html").absolute().as_uri())
        page.wait_for_selector("body[data-drawn]")
        charts = page.locator(".chart").all()
        assert len(charts) == len(result.plot()) > 1
        assert all(chart.locator(".trace path").count() for chart in charts)
        assert troubles == []
        return page

    yield visit
    page.close()


@pytest.mark.parametrize(
    ("command", "study", "options", "heading"),
    [
        (epaopt.size, "bisotun", {}, "Cost by part"),
        (epaopt.surge, "bisotun_vessel", {}, "Water level in vessels"),
        (epaopt.protect, "bisotun_protect", {}, "Envelopes from"),
        (epaopt.dispatch, "station_day", {}, "duty points"),
        (epaopt.cascade, "doroudzan", {"max_evals": 20}, "Pump runs"),
        (epaopt.upgrade, "hilltown", {"max_evals": 20}, "The works"),
        (epaopt.dynamics, "kermanshah", {}, "by number of pumps"),
    ],
)
@pytest.mark.slow
def test_each_kind_draws(drawn, command, study, options, heading):
    assert heading in drawn(command(study=EXAMPLES / f"{study}.toml", **options)).inner_text("main")


@pytest.mark.slow
def test_a_schedule_leads_with_stock_epanets_cost_and_shows_the_changes(drawn, town_file, tariff):
    result = epaopt.schedule(town_file, tariff=tariff, max_evals=600)
    result.write_inp("out.inp")
    page, run = drawn(result), stock.run("out.inp")
    assert f"costs {run.cost(tariff_price):.2f}" in page.inner_text("h1") and "Every limit holds" in page.inner_text(
        "h1"
    )
    assert "-LINK Big OPEN IF NODE Tower BELOW 2.9" in page.locator("del").all_inner_texts()
    assert result.plot()["Water level in Tower"].data[1].y == pytest.approx(run.level["Tower"], abs=1e-3)


def test_charts_are_in_the_models_units():
    chart = epaopt.check(NET1).plot()["Water level in 2"]
    assert (
        chart.data[0].y == pytest.approx(stock.run(NET1).level["2"], abs=1e-2) and "ft" in chart.layout.yaxis.title.text
    )


@pytest.mark.parametrize("coordinates", [True, False])
@pytest.mark.slow
def test_maps_need_coordinates_but_the_report_does_not(drawn, write, coordinates):
    text = NET1.read_text()
    model = write(text if coordinates else text.split("[COORDINATES]")[0])
    result = epaopt.size(model, catalogue=write(CATALOGUE, "pipes.csv"), min_pressure=90, pareto=True, max_evals=900)
    shown = drawn(result).inner_text("main")
    assert ("The network, by diameter" in shown) == coordinates and "Trade-off" in shown


def test_many_tanks_share_a_chart():
    charts = epaopt.check(WNTR / "Net6.inp", horizon="1h").plot()
    assert len(charts["All tanks, between their limits"].data) == 32
    assert sum(title.startswith("Water level") for title in charts) == 8


@pytest.mark.slow
def test_ids_stay_text(drawn, write):
    page = drawn(epaopt.check(write(TOWN.replace("Small", HOSTILE).replace("Tower", "<i>T"))))
    assert HOSTILE in page.locator("td").all_inner_texts()
    assert HOSTILE in page.locator(".ytick text").all_text_contents()
    assert page.locator("main b, main i").count() == 0


def test_a_notebook_shows_the_report(town_file):
    result = epaopt.check(town_file)
    assert f"costs {result.cost:.2f}" in html.unescape(result._repr_html_())


def test_a_report_never_replaces_an_input(cli, town_file):
    assert "both the report and the model" in cli("check", town_file, "--report", town_file, code=2).stderr
    assert town_file.read_text() == TOWN
