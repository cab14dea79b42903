"""index.html in a real browser."""

import base64
import io
import json
import re

import numpy as np
import pytest
from matplotlib import colormaps, image

from decumulate.outputs import advise
from decumulate.outputs.figures.policy_data import PolicyData
from decumulate.outputs.report import explorer, plans
from decumulate.outputs.tables.source import open_source


def shows(page, number):
    """Waits for the point with that place in the store's flattened arrays."""
    page.wait_for_selector(f"#policy[data-point='{number}']", state="attached")
    return page.inner_text("#chosen")


def click(page, number):
    """Points that lie on one another take turns, so it may take a second click."""
    page.locator("#frontier").scroll_into_view_if_needed()
    box = page.locator(f".point[data-point='{number}']").bounding_box()
    for _ in range(2):
        before = page.get_attribute("#policy", "data-point")
        if before != str(number):
            page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            page.wait_for_selector(f"#policy:not([data-point='{before}'])", state="attached")
    return shows(page, number)


def test_a_click_shows_that_policys_own_map_fan_and_numbers(store, sketch, visit, read_tree):
    tree, at = read_tree(store("full")), {"p_max": 1.3, "kappa": 3, "grid": 128}
    with visit(sketch(store("full"))) as page:
        assert click(page, 11) == "p_max = 1.3, κ = 3, grid 128"
        assert f"{tree.ew.sel(at):.2f}\t{tree.es.sel(at):.1f}" in page.inner_text("#numbers")
        assert page.locator("#maps .map").count() == 2
        address = page.locator("#maps .map").first.get_attribute("href")
        page.select_option("#view", label="Bootstrapped history, 2-year blocks")
        page.wait_for_selector(".market:has-text('2-year')")
        median = page.locator("#fans .median").first.get_attribute("points")

    pixels = image.imread(io.BytesIO(base64.b64decode(address.partition(",")[2])))[::-1, :, :3]
    policy = PolicyData(open_source(store("full")), at)
    edges = np.linspace(*policy.wealth_range(policy.fan("wealth")), len(pixels) + 1)
    for row in range(5, len(pixels), 14):
        advice = advise(store("full"), 1, edges[row : row + 2].mean(), at=at)
        colour = colormaps["viridis"](advice.stock_fraction / 1.3)[:3]
        assert pixels[row, 1] == pytest.approx(colour, abs=0.03)
    heights = [float(point.split(",")[1]) for point in median.split()]
    wealth = (
        tree["evaluation/bootstrap"].wealth_percentile.sel(at).sel(block_years=2, percentile=50)
    )
    assert np.corrcoef(heights, wealth)[0, 1] < -0.99999


def test_keys_and_menus_choose_points(store, sketch, visit):
    with visit(sketch(store("full"), at={"p_max": 0.5, "kappa": 0.3})) as page:
        page.focus("#view")
        page.keyboard.press("Tab")
        for key, number in [("ArrowRight", 3), ("ArrowUp", 9), ("End", 11), ("Home", 7)]:
            page.keyboard.press(key)
            shows(page, number)
        page.select_option("#axis-2", label="64")
        assert shows(page, 6) == "p_max = 1.3, κ = 0.3, grid 64"
        page.select_option("#by", label="grid")
        assert "grid 128" in page.inner_text("#legend")
        page.locator("#maps svg").first.hover()
        assert "in stocks" in page.inner_text("#tip")


@pytest.mark.parametrize(
    ("shape", "points", "maps"),
    [("single", 1, 2), ("markets", 6, 2), ("fixed", 2, 1), ("study", 2, 2), ("certain", 1, 2)],
)
def test_every_point_of_each_shape_can_be_shown(store, sketch, visit, shape, points, maps):
    with visit(sketch(store(shape))) as page:
        assert page.locator(".point").count() == points
        for number in range(points):
            page.dispatch_event(f".point[data-point='{number}']", "click")
            shows(page, number)
            assert page.locator(".map").count() == maps and page.locator(".median").count() == 3
            assert not re.search("NaN|undefined|null", page.text_content("#explorer"))


def test_a_target_out_of_reach_says_so(store, sketch, visit):
    with visit(sketch(store("targets"))) as page:
        page.select_option("#axis-0", label="9,000")
        shows(page, 2)
        assert "the best ES" in page.inner_text("#notice") and page.is_visible("#policy")
        assert "This is the safest there is" in page.inner_text("#lead")


def test_names_stay_text(store, sketch, visit, read_tree, hostile):
    with visit(sketch(store("dollars"))) as page:
        assert hostile in page.inner_text("#inputs")
    tree = read_tree(store("markets"))
    rules = tree["rules/monte_carlo"].to_dataset()
    tree["rules/monte_carlo"] = rules.assign_coords(strategy=[hostile, "b", "c"])
    tree["notes"].warning.values = np.full(tree.status.shape, hostile)
    tree.attrs["market_source"] = hostile
    with visit(sketch(tree)) as page:
        for place in ("#findings", "#frontier", "#notice", "#results", "#error", "#sources"):
            assert hostile in page.text_content(place), place
        assert page.evaluate("window.broken") is None and not page.locator("img[src=x]").count()


def test_thousands_of_points_keep_to_the_pages_limits(store, sketch, visit, read_tree, monkeypatch):
    monkeypatch.setattr(explorer, "MAX_POINTS", 2000)
    monkeypatch.setattr(explorer, "MAX_POLICY_BYTES", 20_000)
    monkeypatch.setattr(plans, "MAX_LOOKUP_BYTES", 10_000)
    kappas = np.arange(1, 3001) / 1000
    tree = read_tree(store("dollars")).sel(kappa=kappas, method="nearest")
    tree = tree.map_over_datasets(
        lambda ds: ds.assign_coords(kappa=kappas) if "kappa" in ds.dims else ds
    )
    sweep = json.loads(tree.attrs["sweep"]) | {"sweep": {"kappa": kappas.tolist()}}
    tree.attrs["sweep"] = json.dumps(sweep)
    index = sketch(tree, at={"kappa": 1.234})
    assert index.stat().st_size < 170_000
    with visit(index) as page:
        points = page.get_attribute(".cloud", "d").count("M")
        assert 1800 <= points <= 2000 and f"{points:,} of the 3,000" in page.inner_text("#explorer")
        assert page.inner_text("#chosen") == "κ = 1.234" and page.is_visible("#policy")
        page.fill("#axis-0", "2.995")
        page.wait_for_selector("#chosen:has-text('κ = 2.99')")
        assert "only its numbers" in page.inner_text("#no-lead") and page.is_hidden("#steps")
        assert page.is_hidden("#policy") and "P(debt)" in page.inner_text("#numbers")
        page.click("#notice button")
        page.wait_for_selector("#policy")


def test_both_markets_have_a_frontier_and_each_asset_a_map(store, sketch, visit):
    with visit(sketch(store("assets"))) as page:
        assert page.locator("#frontier polyline").count() == 2
        assert page.locator(".map").count() == 4
        page.locator("#maps svg[role]").nth(1).hover()
        assert "in treasuries" in page.inner_text("#tip")
        page.select_option("#axis-0", label="chapter")
        page.wait_for_function("document.querySelectorAll('.map').length === 2")


def test_cases_are_points_without_a_line_and_their_labels_stay_text(store, sketch, visit, hostile):
    with visit(sketch(store("members"))) as page:
        assert (
            page.locator(".point").count() == 12 and not page.locator("#frontier polyline").count()
        )
        page.select_option("#axis-0", index=1)
        assert shows(page, 1) == hostile and page.evaluate("window.broken") is None


OVERFLOWING = """parts => parts.filter((part) => part.scrollWidth > part.clientWidth + 1)
    .map((part) => part.innerText.slice(0, 60))"""
BROKEN_WORDS = """cells => cells.flatMap((cell) => [...cell.childNodes].filter((node) => node.data)
    .flatMap((node) => [...node.data.matchAll(/[\\w,.$%]{2,24}/g)].filter(({ 0: word, index }) => {
        const range = new Range();
        range.setStart(node, index);
        range.setEnd(node, index + word.length);
        return range.getClientRects().length > 1;
    }).map(([word]) => word)))"""
OVERLAPPING = """tables => tables.map((table) => table.getBoundingClientRect()).some((a, k, all) =>
    all.slice(0, k).some((b) =>
        a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom))"""


@pytest.mark.parametrize(
    "shape",
    ["owner", "fund", "assets"]
    + [pytest.param(shape, marks=pytest.mark.slow) for shape in ("accounts", "claims")],
)
def test_the_page_fits_a_phone_and_a_sheet_of_paper(store, sketch, visit, shape):
    with visit(sketch(store(shape))) as page:
        for width in (768, 390):
            page.set_viewport_size({"width": width, "height": 800})
            page.wait_for_function(
                f"(document.querySelector('#frontier svg')?.viewBox.baseVal.width ?? 0) < {width}"
            )
            parts = "html, .tiles dd, section:not(#error, #explorer) .table"
            assert page.eval_on_selector_all(parts, OVERFLOWING) == []
            cells = ".tiles dd, #inputs :is(td, th)"
            assert page.eval_on_selector_all(cells, BROKEN_WORDS) == []
        page.set_viewport_size({"width": 690, "height": 900})
        page.emulate_media(media="print")
        assert page.eval_on_selector_all(".table, .tiles dd, #member-table", OVERFLOWING) == []
        assert not page.eval_on_selector_all("table", OVERLAPPING)
        assert page.is_hidden("nav") and page.is_visible(".disclaimer")


def test_a_tap_shows_the_decision_at_the_wealth_that_it_names(store, sketch, visit):
    phone = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
    with visit(sketch(store("owner")), **phone) as page:
        assert page.locator("#paths polyline").count() == 10
        for height in (120, 170, 220):
            page.locator("#maps svg[role]").last.tap(position={"x": 170, "y": height})
            tip = page.inner_text("#tip").replace(",", "")
            said = re.search(r"Year (\d).*wealth \$(\d+)\nSpend about \$(\d+)", tip)
            year, wealth, spent = map(int, said.groups())
            assert spent == pytest.approx(advise(store("owner"), year, wealth).spending, abs=250)
        page.tap("#explorer h2")
        assert page.is_hidden("#tip")
