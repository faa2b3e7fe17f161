"""The page in real Chromium, as an engineer uses it."""

import re

import pytest
import stock
from net_files import town_project
from samples import tariff_price
from serving import PATIENCE_SECONDS, Server

BANDS = [("23:00", "0.07"), ("06:00", "0.15"), ("16:00", "0.31"), ("21:00", "0.15")]
DROP = """([name, bytes]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    document.querySelector("#drop").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""


@pytest.fixture
def page(browser):
    """It has no error in its console, and asks no other host for anything."""
    page, troubles = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    page.on("console", lambda message: troubles.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("request", lambda one: None if one.url.startswith("http://127.0.0.1:") else troubles.append(one.url))
    yield page
    page.close()
    assert troubles == []


def by_keyboard(page, target, typed=None):
    """Tab to it, and type into it or press it."""
    target.wait_for()
    for _ in range(80):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return page.keyboard.type(typed) if typed else page.keyboard.press("Enter")
    raise AssertionError(f"{target} cannot be reached")


def drawn(page, selector):
    """With nothing that overflows the window, at either width."""
    page.wait_for_selector(f"body[data-drawn] {selector}")
    for width in (800, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth", timeout=20_000)


def pick(page, marker, name):
    """As a person does, once the map names it. A map that has just been resized is drawn again a moment later."""
    for _ in range(40):
        page.mouse.move(0, 0)
        marker.hover(force=True)
        page.wait_for_timeout(400)
        if page.locator("#map .hovertext", has_text=name).count():
            page.mouse.down()
            return page.mouse.up()
    raise AssertionError(f"the map does not name {name}")


def downloaded(page, label):
    with page.expect_download() as coming:
        by_keyboard(page, page.get_by_role("link", name=label))
    coming.value.save_as(name := coming.value.suggested_filename)
    return name


def ask_for_a_schedule(page):
    by_keyboard(page, page.get_by_role("link", name="Cheaper pumping"))
    drawn(page, "#question")


@pytest.mark.slow
def test_from_a_dropped_project_to_an_answer_that_epanet_runs(page):
    with Server("work") as server:
        page.goto(server.link)
        page.evaluate(DROP, ["São João.net", list(town_project())])
        drawn(page, "header h1")
        assert "Every limit holds" in page.inner_text("h1")

        ask_for_a_schedule(page)
        for row, (time, price) in enumerate(BANDS):
            by_keyboard(page, page.locator("[name=band_time]").nth(row), time)
            by_keyboard(page, page.locator("[name=band_price]").nth(row), price)
        by_keyboard(page, page.locator("#preview"))
        drawn(page, "#price-chart")
        assert page.evaluate("document.getElementById('price-chart')._fullData[0].y[2]") == 0.31
        page.click("[data-field=pumps]")
        for marker, name in ((2, "Big"), (3, "Small")):
            pick(page, page.locator("#map .point").nth(marker), name)
        assert page.input_value("#pumps") == "Big,Small"
        page.fill("#time_limit", "1h")
        page.click("summary:text('Search')")
        page.fill("#max_evals", "1000000")
        by_keyboard(page, page.get_by_role("button", name="Run"))

        page.wait_for_selector("[role=status]:has-text('The best so far costs')")
        by_keyboard(page, page.get_by_role("button", name="Stop"))
        drawn(page, "header h1")
        assert "interrupted" in page.inner_text(".facts") and "saves" in page.inner_text("h1")
        shown = float(re.search(r"schedule costs (\d+\.\d+)", page.inner_text("h1"))[1])
        assert stock.run(downloaded(page, "Model (.inp)")).cost(tariff_price) == pytest.approx(shown, abs=0.006)

    with Server("work") as server:
        page.goto(server.link)
        for name in ("Compare 0001", "Compare 0002"):
            page.get_by_label(name).press("Space")
        by_keyboard(page, page.get_by_role("button", name="Compare two"))
        drawn(page, ".sides")
        assert len(page.locator("article h1").all()) == 2
        assert f"{shown:.2f}" in page.locator("tr", has_text="Cost").first.inner_text()
