"""One page, one plan: what follows the choice, the box of advice and the table of members."""

import base64
import json
import re
import zlib

import numpy as np
import openpyxl
import pytest

from decumulate.outputs import advise, load_policy, results_table


def chosen(page, number):
    page.wait_for_selector(f"#policy[data-point='{number}']", state="attached")


def number(text):
    return float(re.sub(r"[$,%]", "", text).replace("−", "-"))


def test_the_page_follows_the_choice_which_is_in_its_url(store, sketch, visit):
    index, now = sketch(store("fund")), advise(store("fund"), 0, 178, at={"case": "member 9"})
    with visit(index) as page:
        assert "member 0" in page.inner_text("#years")
        page.select_option("#axis-0", label="member 9")
        chosen(page, 11)
        assert page.url.endswith("#case=member+9") and page.is_hidden("#years")
        for part in ("#lead", "#steps"):
            assert "member 9" in (text := page.inner_text(part)) and "member 0" not in text
            assert f"{now.withdrawal:.1f}" in text and f"{100 * now.stock_fraction:.0f}" in text
        for part in ("#results", "#inputs", "#error", "#figures"):
            assert "For member 0, and not for the plan that you chose" in page.inner_text(part)
        page.click("nav a[href='#inputs']")
        assert page.url.endswith("#case=member+9")
        page.click("#back")
        chosen(page, 2)
        assert page.is_visible("#years") and "not for the plan" not in page.inner_text("main")
    with visit(index, "#case=zo%C3%AB") as page:
        assert "Zoë" in page.inner_text("#lead") and "safest there is" in page.inner_text("#lead")


def test_an_unknown_name_says_so_and_shows_nobody(store, sketch, visit):
    with visit(sketch(store("fund")), "#case=member") as page:
        for typed in (None, "member 77"):
            if typed:
                page.fill("#find", "member 7")
                chosen(page, 9)
                page.fill("#find", typed)
                chosen(page, -1)
                assert "Nobody here is named “member 77”" in page.inner_text("#members")
            assert f"no plan for “{typed or 'member'}”" in page.inner_text("#no-lead")
            assert not re.search(
                "This year,|What to do\n|initial_wealth\t", page.inner_text("main")
            )


def test_every_member_is_counted_listed_and_sorted(store, sketch, visit, command, tmp_path):
    results = results_table(store("fund")).set_index("case")
    assert list(results.index[results["status"] == "unreachable"]) == ["Zoë", "Unlucky"]
    with visit(sketch(store("fund"))) as page:
        lead = page.inner_text("#findings")
        assert "Across 12 plans" in lead and "2 of the 12 plans cannot meet" in lead
        assert f"{results['shortfall_probability'].max():.1%}" in lead and "10 plans alike" in lead
        for _ in range(2):
            page.click("#members th:has-text('Chance of shortfall') button")
        rows = page.locator("#members tbody tr").all_inner_texts()
        assert len(rows) == 12 and rows[0].startswith("Unlucky\tout of reach\t91.0\t30.0")
        page.fill("#find", "ZOE")
        chosen(page, 0)
        assert page.locator("#members tbody tr").count() == 1
    command("show", store("fund"), "--output", tmp_path / "fund.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "fund.xlsx")["Members"]
    titles, *rows = sheet.values
    assert sheet.auto_filter.ref == sheet.dimensions
    for row in (dict(zip(titles, own, strict=True)) for own in rows):
        now = advise(store("fund"), 0, row["wealth"], at={"case": row["case"]})
        assert (row["spending"], row["stock_fraction"]) == pytest.approx(
            (now.spending, now.stock_fraction)
        )
        assert row["status"] == results["status"][row["case"]]
    assert len(rows) == 12


def test_nothing_is_drawn_or_ranked_out_of_a_target_that_all_meet(store, sketch, visit):
    drawn = {}
    with visit(sketch(store("level"), drawn=drawn)) as page:
        assert "no frontier" in page.inner_text("#frontier") and "frontier" not in drawn
        assert page.locator(".effects").count() == 1
        assert "P(short)" not in page.inner_text("table:has-text('at either end')")


@pytest.mark.parametrize("from_a_tree", [False, True])
def test_a_members_report_holds_nobody_else(store, sketch, read_tree, from_a_tree):
    drawn, at = {}, {"case": "member 4"}
    given = read_tree(store("fund")).sel(at) if from_a_tree else store("fund")
    text = sketch(given, drawn=drawn, at={} if from_a_tree else at).read_text("utf-8")
    data = json.loads(re.search('id="data">(.*?)</script>', text)[1])
    parts = [data["index"], *data["blocks"], *data["leads"], *data["lookups"].values()]
    text += "".join(zlib.decompress(base64.b64decode(part)).decode() for part in parts)
    text += " ".join(own.get_text() for f in drawn.values() for own in f.findobj(_has_text))
    assert set(re.findall(r"member \d|Zo(?:ë|\\u00eb)|Unlucky", text)) == {"member 4"}
    assert data["members"] is None and len(data["leads"]) == len(data["lookups"]) == 1
    assert len(drawn["frontier"].axes[0].lines[0].get_xdata()) == 1


def _has_text(artist):
    return hasattr(artist, "get_text") and isinstance(artist.get_text(), str)


@pytest.mark.parametrize("shape", ["single", "owner", "assets", "accounts", "cuts", "house"])
def test_the_box_answers_as_the_policy_command_does(store, sketch, visit, shape):
    at = {"market": "three-assets", "kappa": 3} if shape == "assets" else {}
    unit, step = (1000, 100) if shape in ("owner", "accounts") else (1, 0.1)
    random, (problem, _) = np.random.default_rng(0), load_policy(store(shape), at=at)
    living = problem._chain().living
    with visit(sketch(store(shape), at=at)) as page:
        for _ in range(12):
            year, state = int(random.integers(4)), int(random.integers(len(living)))
            wealth, other = (
                round(unit * random.uniform(*ends), 1) for ends in ((0, 260), (25, 65))
            )
            now = {"price_level": float(random.choice([1, 1.07]))}
            now |= {"state": living[state].name or None, "alive": living[state].alive or None}
            page.select_option("#ask-date", index=year)
            page.fill("#ask-wealth", f"{wealth:,}")
            page.fill("#ask-prices", str(now["price_level"]))
            if living[1:]:
                page.select_option("#ask-state", index=state)
            if name := {"accounts": "tax_free", "cuts": "last_spending"}.get(shape):
                page.fill("#ask-other", str(now.setdefault(name, other)))
            parts = (page.locator(f"#answer {tag}").all_inner_texts() for tag in ("dt", "dd"))
            said, advice = (
                dict(zip(*parts, strict=True)),
                advise(store(shape), year, wealth, at=at, **now),
            )
            assert said.get("Choose") == advice.option
            amounts = {
                "Withdraw": advice.withdrawal,
                "Withdraw from taxed": advice.withdrawal,
                "Withdraw from tax-free": advice.tax_free_withdrawal,
                "Convert to tax-free": advice.conversion,
                "Spend": advice.spending,
                "Tax": advice.tax,
            }
            assert said.keys() & amounts
            for title in said.keys() & amounts:
                assert number(said[title]) == pytest.approx(amounts[title], abs=2 * step), title
            assert number(said["Hold in stocks"]) == pytest.approx(
                100 * advice.stock_fraction, abs=1.5
            )
        for typed, words in [("1,5", "as a number"), ("1e12", "answers for any")]:
            page.fill("#ask-wealth", typed)
            assert words in page.inner_text("#answer") and not page.locator("#answer dd").count()


@pytest.mark.parametrize(
    "shape", ["owner", "full", "accounts", "house", pytest.param("claims", marks=pytest.mark.slow)]
)
def test_the_owners_part_has_no_jargon(store, sketch, visit, shape):
    with visit(sketch(store(shape))) as page:
        parts = page.locator("#chooser, #findings, #steps, #states, #accounts, #years, #members")
        text = " ".join(parts.all_inner_texts())
        assert page.inner_text("h1").startswith("This year, ")
        assert not re.findall(r"\bE[WS]\b|[Ss]ynthetic|[a-z]_[a-z]|κ|W\*|\.mu", text)
