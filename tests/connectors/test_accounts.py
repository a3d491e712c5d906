"""Every row and column of a file is accounted for, and `stormdepth inspect` shows the account."""

import json
import shlex
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.files import CSV, DECK, FORMS, HURDAT, read_with_account, saved
from support.formats import AGENCIES
from support.processes import cli, results

from stormdepth.connectors.readers.tables.sheets import text as text_sheet

# Each oddity makes a line to add, from the id and the cells of the good row before it. It is keyed by its reason.
ODDITIES = {
    "a comment or a note": lambda label, time, cells: ["# checked by the night shift"],
    "repeats an earlier row": lambda label, time, cells: [label, time, *cells],
    "contradicts an earlier row": lambda label, time, cells: [label, time, *(f"{float(x) + 0.25:.2f}" for x in cells)],
    "no valid time": lambda label, time, cells: [label, "soon", *cells],
    "too few or too many cells": lambda label, time, cells: [label, time, *cells, "7", "8"],
    "a row of totals": lambda label, time, cells: ["Total", "", *cells],
    "repeats the header": None,
    "a bad cell": lambda label, time, cells: [label, time, "oops", *cells[1:]],
}
ID_FORMS = ["c{}", "#{}", "{}", "Pump {}", "Zoë-{}"]


def random_table(random, of_tracks, separator):
    """Return a table with a row for each sample, the samples of each curve, and the odd rows by reason."""
    titles = ["lat", "lon"] if of_tracks else ["flow", "heat"][: random.integers(1, 3)]
    header = ["id", "time", *titles]
    id_form = random.choice(ID_FORMS)
    dated = of_tracks or random.random() < 0.5
    curves = {}
    rows = []
    for k in range(random.integers(2, 7)):
        samples = (20 + random.normal(0, 0.2, (random.integers(12, 40), len(titles))).cumsum(axis=0)).round(2)
        label = id_form.format(k + 1)
        curves[label] = samples.tolist()
        for at, sample in enumerate(samples):
            time = str(np.datetime64("2030-06-03T00:00") + 360 * at) if dated else str(at / 2)
            rows.append((at, [label, time, *(f"{x:.2f}" for x in sample)]))
    if random.random() < 0.3:  # The curves are interleaved.
        rows.sort(key=lambda row: row[0])
    lines = [header]
    planted = Counter()
    odd_rows = set(random.choice(np.arange(1, len(rows)), random.integers(0, 6), replace=False))
    for index, (_, cells) in enumerate(rows):
        lines.append(cells)
        if index in odd_rows:
            reason = str(random.choice(list(ODDITIES)))
            lines.append(ODDITIES[reason](cells[0], cells[1], cells[2:]) if ODDITIES[reason] else header)
            bad_cell = "no valid position" if of_tracks else "a value that is not a number"
            planted[bad_cell if reason == "a bad cell" else reason] += 1
        if random.random() < 0.02:
            lines.append([""])
    text = "\n".join(map(separator.join, lines)) + "\n"
    return text, curves, planted


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(",;\t|"), st.sampled_from([300, 2**20]))
def test_rows_used_and_skipped_add_up_and_no_curve_is_lost(seed, of_tracks, separator, block):
    text, curves, planted = random_table(np.random.default_rng(seed), of_tracks, separator)
    with pytest.MonkeyPatch.context() as patch:  # Small blocks take the path of a large file.
        patch.setattr(text_sheet, "_BLOCK", block)
        patch.setattr("stormdepth.connectors.readers.tables.detection.grid._SAMPLE", 40)
        messages, account = read_with_account(text)
    rows, used, skipped = account.row_counts()
    assert rows == used + sum(skipped.values()) == sum(map(bool, text.splitlines())) - 1
    assert (used, skipped) == (sum(map(len, curves.values())), planted)
    columns = (np.c_[one.lat, one.lon] if of_tracks else np.c_[one.values] for one in messages)
    assert {one.id: samples.tolist() for one, samples in zip(messages, columns, strict=True)} == curves


@pytest.mark.parametrize(
    ("content", "rows", "skipped"),
    [
        (HURDAT, 7, {"before the storm was tropical": 1}),
        (DECK + DECK.replace("AL, 07", "AL, 97"), 14, {"before the storm was tropical": 1, "an invest": 7}),
        (FORMS["deck of padded, repeated rows"], 14, {"before the storm was tropical": 1, "repeats an earlier row": 7}),
        (FORMS["ibtracs"], 8, {"interpolated or a side branch": 2}),
        (AGENCIES["CMA"][0], 12, {"interpolated or a side branch": 6}),
        (AGENCIES["TRACK"][0], 6, {}),
        (AGENCIES["netCDF"][0], 7, {"interpolated or a side branch": 1}),
        (AGENCIES["points"][0], 7, {"not part of a track": 1}),
        (AGENCIES["Excel"][0], 6, {}),
        (saved(np.array([[1, 2, 3], [1, 1e99, 3]])), 2, {"part of an invalid curve": 1}),
        ('// made up\n{"id": 1, "values": [1]}\n{oops\n{"id": ""}', 4, {"a comment": 1, "unreadable": 1, "part of": 1}),
    ],
    ids=lambda value: "",
)
def test_the_rows_of_other_formats(content, rows, skipped):
    counts = read_with_account(content)[1].row_counts()
    assert (counts.rows, counts.used) == (rows, rows - sum(skipped.values()))
    assert {
        start: n for reason, n in counts.skipped.items() for start in skipped if reason.startswith(start)
    } == skipped


def test_every_column_has_a_role_or_a_reason():
    table = CSV.replace("\n", ",TS,35,9,,hello\n").replace("TS,35,9,,hello", "status,wind (kt),radius,gust,note", 1)
    assert read_with_account(table, ignore="note")[1].columns == {
        **{role: role for role in ("id", "name", "time", "lat", "lon", "status")},
        "wind (kt)": "wind",
        "radius": "set aside: a track has no use for it",
        "gust": "set aside: it is empty",
        "note": "set aside: --ignore names it",
    }


def test_many_faults_of_one_kind_are_one_warning(caplog):
    read_with_account("id,t,v\n" + "".join(f"a,{at},{at % 7 if at % 4 else f'E{at}'}\n" for at in range(2000)))
    (warning,) = (record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    assert warning == (
        "file:2: skipped the row: 'E0' is not a number (and 499 more like this, on lines 6, 10, 14, 18, 22, ...)"
    )


@pytest.fixture
def cycles(tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"cycle": np.repeat(range(5), 20), "t": np.tile(range(20), 5), "note": "fine"})
    frame["force"] = (np.sin(frame["t"] / 3) + random.normal(0, 0.1, 100)).round(3)
    frame.loc[7, "force"] = -9999
    frame.to_csv(file := tmp_path / "cycles.csv", index=False)
    return file


@pytest.mark.process
def test_inspect_shows_the_account_and_options_that_repeat_the_reading(cycles, tmp_path):
    (tmp_path / "storm.txt").write_text(HURDAT)
    done = cli("inspect", cycles, tmp_path / "absent.csv", tmp_path / "storm.txt", "--format", "jsonl", code=2)
    table, storm = map(json.loads, done.stdout.splitlines())
    assert "absent.csv: No such file" in done.stderr and (storm["format"], storm["curves"]) == ("HURDAT2", 1)
    assert (
        table.items()
        >= {
            "file": str(cycles),
            "format": "delimited text",
            "curves": 5,
            "rows": 100,
            "rows_used": 99,
            "rows_skipped": {"no value": 1},
            "columns": {"cycle": "id", "t": "time", "note": "set aside: it does not hold numbers", "force": "value"},
            "options": "--id cycle --time t --values force --missing -9999",
        }.items()
    )
    assert results("scan", cycles, *shlex.split(table["options"])) == results("scan", cycles)
    shown = cli("inspect", cycles).stdout
    assert "100 in all, 99 used" in shown and "0: function in group default, 19 samples from 0 to 19: " in shown


@pytest.mark.process
@pytest.mark.parametrize(
    ("content", "option"),
    [
        ('{"id": "a", "cycle": 1, "time": 0, "value": 2}', "--id=cycle"),
        (HURDAT, "--cut=1d"),
        (HURDAT, "--scale=auto"),
        (CSV, "--geometry=outline"),
        (CSV, "--map=id=name"),
        ("id,t,v\na,0,1\na,1,2\n", "--time-zone=UTC"),
    ],
    ids=lambda value: value[:9],
)
def test_an_option_that_applies_to_no_file_is_an_error(tmp_path, content, option):
    (file := tmp_path / "file").write_text(content)
    assert f"error: {option.partition('=')[0]} does not apply" in cli("scan", file, option, code=2).stderr


@pytest.mark.process
def test_an_option_for_other_files_or_other_commands_is_only_reported(cycles, tmp_path):
    (storm := tmp_path / "storm.txt").write_text(HURDAT)
    (config := tmp_path / "config.toml").write_text('id = "cycle"')
    for arguments in ([cycles, "--id", "cycle"], ["--reference", cycles, "--id", "cycle"], ["--config", config]):
        assert f"warning: --id does not apply to {storm} (HURDAT2)" in cli("replay", storm, *arguments).stderr
