"""Cases, ages and assets in `show` and `policy`, and the files that `show` writes."""

import csv
import json

import openpyxl
import pytest

from decumulate.outputs import advise, results_table


@pytest.mark.parametrize(("label", "wealth"), [("=1+1", 130), ("../a, b=c", 140), ("007", 145)])
def test_a_case_is_chosen_by_its_label_as_it_is(store, command, label, wealth):
    result = command(
        "policy", store("members"), "--at", f"case={label}", "--year=0", f"--wealth={wealth}"
    )
    assert (
        result.out == f"{advise(store('members'), 0, wealth, at={'case': label}, outlook=True)}\n"
    )
    assert f"\n{label} " in command("show", store("members")).out


def test_an_unknown_case_gets_the_choices(store, command):
    result = command("policy", store("members"), "--at", "case=7")
    assert result.status == 2 and "no point at case=7. Choose among =1+1" in result.err


def test_an_age_stands_for_its_year(store, command):
    by_age, by_year = (
        command("policy", store("owner"), when, "--wealth=90000")
        for when in ("--age=87", "--year=2")
    )
    assert by_age.out == by_year.out and "Tax" in by_age.out and "Spending" in by_age.out
    for shape, words, message in [("owner", ["--year=2"], "Give one"), ("single", [], "no lives")]:
        assert message in command("policy", store(shape), "--age=87", *words).err


def test_holdings_by_asset_add_up(store, command):
    at = "--at=market=three-assets,kappa=0.3"
    rows = json.loads(command("policy", store("assets"), at, "--format=json").out)
    assert max(row["hold_in_treasuries"] for row in rows) > 0
    for row in rows:
        held = row["stocks"] + row["hold_in_treasuries"] + row["bonds"]
        assert held == pytest.approx(row["wealth"] - row["withdrawal"], abs=1e-9)


def test_files_by_suffix_keep_labels_as_text(store, command, tmp_path):
    table = results_table(store("members"))
    for suffix in ("csv", "json", "xlsx", "xlsx"):  # Its own file may be written again.
        assert command("show", store("members"), "--output", tmp_path / f"a.{suffix}").status == 0
    assert [row["case"] for row in json.loads((tmp_path / "a.json").read_text())] == [
        *table["case"]
    ]
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows[0]["case"] == "'=1+1" and [float(row["ew"]) for row in rows] == [*table["ew"]]
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    columns = {column[0].value: column[1:] for column in book["Results"].columns}
    assert [(c.value, c.data_type) for c in columns["case"]] == [(c, "s") for c in table["case"]]
    assert [cell.value for cell in columns["ew"]] == pytest.approx([*table["ew"]], rel=1e-14)
    assert columns["shortfall_probability"][0].number_format == "0.0%"
    assert [cell.value for cell in book["Cases"][2]] == ["=1+1", 130, 0.5]


def test_a_workbook_has_a_sheet_for_each_table_and_the_inputs(store, command, tmp_path):
    command("show", store("owner"), "-o", tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    tests = [test + end for test in ("Monte Carlo", "Rolling periods") for end in ("", ", rules")]
    assert book.sheetnames == ["Results", *tests, "Inputs", "Columns"]
    assert ("initial_wealth", 200_000) in [row[:2] for row in book["Inputs"].values]
    columns = {column[0].value: column[1] for column in book["Monte Carlo"].columns}
    assert columns["ew"].number_format == r"\$#,##0" and "cut_probability" in columns


@pytest.mark.parametrize("shape", ["owner", "full", "members", "unreachable"])
@pytest.mark.parametrize("name", ["table.csv", "table.json"])
def test_a_table_replaces_an_earlier_one(store, command, tmp_path, shape, name):
    tests = {"owner": ["rules/monte_carlo", "evaluation/rolling"]}.get(shape, [])
    for group in ["", *tests, ""]:
        assert command("show", store(shape), "-o", tmp_path / name, "--group", group).status == 0


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "pump,status,failure_date\nP1,done,2020\n"),
        ("a.csv", "ew,es,status,failure\n1,2,broken,seal\n"),
        ("a.csv", "ew,es,status,remark,failure\n1,2,done,mine,\n"),
        ("a.json", '[\n{"status": "done", "failure": ""}\n]\n'),
        ("a.json", '[\n["status", "failure"]\n]\n'),
    ],
)
def test_a_file_that_only_looks_like_a_table_is_kept(store, command, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert command("show", store("single"), "-o", tmp_path / name).status == 2
    assert (tmp_path / name).read_text() == text


def test_other_work_is_never_overwritten(store, command, tmp_path):
    (tmp_path / "members.csv").write_text("member,age\nAda,65\n")
    for name, message in [("members.csv", "is no table that"), ("a.txt", "End its name in .csv")]:
        result = command("show", store("single"), "-o", tmp_path / name)
        assert result.status == 2 and message in result.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["member,age\nAda,65\n"]
