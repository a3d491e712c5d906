"""What makes one curve in a table, and what is refused because it could be read in more than one way."""

import json
import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from support.files import options_in, read, read_and_again
from support.processes import cli, results
from tqdm import tqdm

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers import read_file
from stormdepth.connectors.readers.tables.sheets import text as text_sheet
from stormdepth.core.times import to_seconds
from stormdepth.monitor.terminal import output

RANDOM, T = np.random.default_rng(0), np.linspace(0, 1, 24)
CURVES = np.array([5 + RANDOM.uniform(2, 4) * np.sin(5 * T ** RANDOM.uniform(0.8, 1.2)) for _ in range(12)]).round(3)
CURVES += RANDOM.normal(0, 0.3, (12, 1)).round(2)
CURVES = CURVES.round(3)
START, MONTHS = datetime(2024, 3, 1), "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def long(header, row, by_time=False):
    """`row` makes a line from a curve's number, a sample's number, its value, and a time that never comes again."""
    places = sorted(np.ndindex(CURVES.shape), key=lambda place: place[::-1] if by_time else place)
    lines = [row(k, at, CURVES[k, at], START + timedelta(days=k, hours=at)) for k, at in places]
    return "\n".join([header, *lines] if header else lines) + "\n"


def wide(head, titles, row=lambda k: [], tail=lambda k: []):
    lines = [",".join(map(str, [*row(k), *values, *tail(k)])) for k, values in enumerate(CURVES)]
    return "\n".join([",".join([*head, *map(str, titles)]), *lines] if titles else lines) + "\n"


def upright(first, titles, axis):
    rows = [",".join(map(str, [*axis(at), *values])) for at, values in enumerate(CURVES.T)]
    return "\n".join([",".join([*first, *titles]), *rows]) + "\n"


def melted(titles, **ids):
    return pd.DataFrame(ids | dict(zip(titles, CURVES.T, strict=True))).melt(list(ids)).to_csv(index=False)


HOURS = [f"{hour:02}:00" for hour in range(24)]
NAMES = [f"c{k}" for k in range(12)]
DAYS = [f"2024-03-{k + 1:02}" for k in range(12)]
TABLES = {
    "a cycle after its timestamp": (long("timestamp,cycle,pressure", lambda k, at, x, t: f"{t},{k},{x}"), "0"),
    "a batch, last": (long("Logged at;Flow;Batch No.", lambda k, at, x, t: f"{t:%d %b %Y %H:%M};{x};{k + 70}"), "70"),
    "a machine and a cycle": (
        long("machine,cycle,t,pressure", lambda k, at, x, t: f"M{k // 4},{k % 4},{at},{x}"),
        "M0/0",
    ),
    "the same, with dates": (
        long("line\trun\tdatetime\tx", lambda k, at, x, t: f"L{k // 4}\t{k % 4}\t{t}\t{x}"),
        "L0/0",
    ),
    "two keys with no usual title": (
        long("plot,take,time,y", lambda k, at, x, t: f"p{k // 3},{k % 3},{at},{x}"),
        "p0/0",
    ),
    "two numbers": (long("unit_id,k,time,y", lambda k, at, x, t: f"{k // 3},{k % 3},{at},{x}"), "0/0"),
    "a cycle that is the time": (long("engine,cycle,wear", lambda k, at, x, t: f"{k + 1},{at + 1},{x}"), "1"),
    "a wavelength": (long("specimen,wavelength,absorbance", lambda k, at, x, t: f"s{k},{400 + at},{x}"), "s0"),
    "interleaved": (long("time,device,value", lambda k, at, x, t: f"{at},d{k},{x}", by_time=True), "d0"),
    "a site that never changes": (long("site,probe,t,value", lambda k, at, x, t: f"A,p{k},{at},{x}"), "p0"),
    "the same, backwards": (long("y,depth,core", lambda k, at, x, t: f"{x},{at * 5},s{k}"), "s0"),
    "a title and no header": ("Readings" + "," * 23 + "\n" + wide([], []), "file:0"),
    "a value called index": (long("id,time,index", lambda k, at, x, t: f"c{k},{t},{x}"), "c0"),
    "a value called T": (long("id,date,T", lambda k, at, x, t: f"c{k},{(START + timedelta(at)).date()},{x}"), "c0"),
    "a value called target": (long("item_id,timestamp,target", lambda k, at, x, t: f"c{k},{t},{x}"), "c0"),
    "a unit": (long("unit,cycle,wear", lambda k, at, x, t: f"{k + 1},{at + 1},{x}"), "1"),
    "a state": (long("date,state,cases", lambda k, at, x, t: f"{(START + timedelta(at)).date()},S{k},{x}"), "S0"),
    "a second clock": (
        long("id,timestamp,elapsed_s,v,quality", lambda k, at, x, t: f"c{k},{t},{at * 3600},{x},192"),
        "c0",
    ),
    "a counter that starts again": (long("timestamp,cycle,v", lambda k, at, x, t: f"{t},{k % 4},{x}"), "0"),
    "serial numbers first": (wide([], [], lambda k: [1001 + 7 * k]), "file:0"),
    "samples in columns": (
        upright(["wavelength"], [f"sample{k}" for k in range(12)], lambda at: [400 + at]),
        "sample0",
    ),
    "no time": (long("id,value", lambda k, at, x, t: f"c{k},{x}"), "c0"),
    "no header": (long("", lambda k, at, x, t: f"{k + 1} {at / 2} {x}"), "1"),
    "an id given once": (long("id,t,value", lambda k, at, x, t: f"{'' if at else NAMES[k]},{at},{x}"), "c0"),
    "stations": (long("id,time,lat,lon,level", lambda k, at, x, t: f"c{k},{t},{k},5,{x}"), "c0"),
    "a no-break space": (
        long("id,t,v", lambda k, at, x, t: f"Pump{chr(160) if at % 2 else ' '}{k},{at},{x}"),
        "Pump 0",
    ),
    "unseen marks": (
        long("id,t,v", lambda k, at, x, t: ("Zo\u00eb  ", "Zoe\u0308 \u200b")[at % 2] + f"{k},{at},{x}"),
        "Zo\u00eb 0",
    ),
    "melted": (melted([f"t{at}" for at in range(24)], id=NAMES), "c0"),
    "melted clock times": (melted(HOURS, meter=["a", "b"] * 6, date=np.repeat(DAYS[:6], 2)), "a/2024-03-01"),
    "melted terms": (
        melted([f"{at + 1} Mo" for at in range(12)] + [f"{at + 2} Yr" for at in range(12)], Date=DAYS),
        DAYS[0],
    ),
    "melted words": (melted([f"stage {letter}{letter}" for letter in "zyxwvutsrqponmlkjihgfedc"], run=range(12)), "0"),
    "melted columns": (pd.DataFrame({"t": T} | dict(zip(NAMES, CURVES, strict=True))).melt("t").to_csv(), "c0"),
    "a meter and a date": (wide(["meter_id", "date"], HOURS, lambda k: [f"m{k // 6}", DAYS[k % 6]]), "m0/2024-03-01"),
    "the same, by number": (wide(["Day", "House"], range(24), lambda k: [DAYS[k // 2], "AB"[k % 2]]), "A/2024-03-01"),
    "the same, by stem": (
        wide(["site", "date"], [f"h{h}" for h in range(24)], lambda k: [k // 6 * "x" + "x", DAYS[k % 6]]),
        "x/2024-03-01",
    ),
    "a class first": (wide([], [], lambda k: [1 + k % 3 % 2]), "file:0"),
    "a class as a float": (wide([], [], lambda k: [f"{(-1) ** k:e}"]).replace(",", "  "), "file:0"),
    "a class last": (wide([], [], tail=lambda k: [k % 2]), "file:0"),
    "a weight beside the curve": (
        wide(["id", "weight"], [f"{400 + at}nm" for at in range(24)], lambda k: [f"c{k}", 70 + k]),
        "c0",
    ),
    "pivoted": (pd.DataFrame(CURVES, NAMES).add_prefix("t").sort_index(axis=1).to_csv(), "c0"),
    "years": (wide(["year"], [f"p{at}" for at in range(24)], lambda k: [1990 + k]), "1990"),
    "titles that begin as a time's does": (wide(["id"], [f"time{at}" for at in range(24)], lambda k: [f"c{k}"]), "c0"),
    "numbered features": (wide([], [f"V{at}" for at in range(24)]), "file:0"),
    "a species": (wide(["species"], [f"x{at}" for at in range(24)], lambda k: ["ab"[k % 2]]), "a"),
    "spectra by time": (wide(["time"], range(400, 424), lambda k: [k * 0.5]), "0.0"),
    "dated rows with no header": (wide([], [], lambda k: [DAYS[k]]), DAYS[0]),
    "runs in columns": (upright(["t"], [f"run{k}" for k in range(12)], lambda at: [at]), "run0"),
    "trials in columns": (
        upright(["timestamp"], [f"Trial {k}" for k in range(12)], lambda at: [START + timedelta(hours=at)]),
        "Trial 0",
    ),
    "towns in columns": (upright(["Time (s)"], [f"{a}{a}ton" for a in "abcdefghijkl"], lambda at: [at / 4]), "aaton"),
    "days in columns": (upright(["time"], DAYS, lambda at: [HOURS[at]]), DAYS[0]),
    "columns and nothing else": (upright([], [f"cycle_{k}" for k in range(12)], lambda at: []), "cycle_0"),
}


@pytest.mark.parametrize("kind", TABLES)
def test_each_layout_gives_the_same_curves_and_options_that_repeat_it(kind):
    table, first = TABLES[kind]
    messages = read_and_again(table)
    assert [message.values for message in messages] == CURVES.tolist()
    assert messages[0].id == first and len({message.id for message in messages}) == 12


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_that_is_read_in_blocks_is_the_same(kind, monkeypatch):
    whole = read(TABLES[kind][0])
    monkeypatch.setattr(text_sheet, "_BLOCK", 400)
    monkeypatch.setattr("stormdepth.connectors.readers.tables.detection.grid._SAMPLE", 120)
    assert [(one.times, one.values) for one in read(TABLES[kind][0])] == [(one.times, one.values) for one in whole]


def test_a_column_that_starts_late_is_kept(monkeypatch):
    monkeypatch.setattr(text_sheet, "_BLOCK", 3000)
    table = "id,1,2,3\n" + "".join(f"c{k},1.5,{'' if k < 800 else 2},{k}\n" for k in range(900))
    assert [message.values for message in read(table)][799:801] == [[1.5, None, 799], [1.5, 2, 800]]


def test_a_bad_row_in_a_later_block_costs_only_itself(monkeypatch, caplog):
    monkeypatch.setattr(text_sheet, "_BLOCK", 300)
    lines = ["id,t,v", *(f'"c{k // 100}",{k % 100},{k}.5' for k in range(900))]
    lines[500], lines[600], lines[700], lines[801] = "c4,99,oops", "c5,99,1,2", "c6,", lines[0]
    assert [len(message.values) for message in read("\n".join(lines))] == [100] * 4 + [99] * 3 + [100, 99]
    assert [record.getMessage().split(":")[1] for record in caplog.records] == ["501", "601"]
    assert "(and 1 more like this, on line 701)" in caplog.text


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,t,sensor,value", "c{k},{at},{name},{x}"),
        ("Reading,Parameter,Time,Batch", "{x},{name},{at},c{k}"),
        ("id,time,value,tag,unit", "c{k},{at},{x},{name},{name}s"),
    ],
)
def test_a_tidy_table_has_a_channel_for_each_sensor(header, row):
    lines = [
        row.format(k=k, at=at, name=name, x=gain * CURVES[k, at])
        for k, at in np.ndindex(3, 24)
        for name, gain in (("flow", 1), ("temp", 2))
    ]
    messages = read_and_again("\n".join([header, *lines]))
    assert [message.values for message in messages] == np.stack([CURVES[:3], 2 * CURVES[:3]], 2).tolist()
    assert json.loads(bytes(messages[0].channel_names)) == ["flow", "temp"]


@pytest.mark.parametrize(
    "clock",
    [
        lambda s: pd.Timedelta(seconds=s),
        lambda s: timedelta(seconds=s),
        lambda s: f"{s // 60:02}:{s % 60:02}.0",
        lambda s: pd.Timedelta(seconds=s).isoformat(),
        lambda s: f"{s} s",
        lambda s: int(f"{START + timedelta(hours=9, minutes=55, seconds=s):%H%M%S}"),
        lambda s: f"{s // 60}m {s % 60}s",
        lambda s: f"{START + timedelta(seconds=s - 300):%H:%M:%S}",  # past midnight
        lambda s: f"{START + timedelta(seconds=s):%I:%M:%S %p}",
    ],
)
def test_durations_and_times_of_day(clock):
    messages = read_and_again(long("id,time,value", lambda k, at, x, t: f"c{k},{clock(30 * at)},{x}"))
    assert len(messages) == 12 and messages[5].values == CURVES[5].tolist()
    assert set(np.diff(messages[5].times)) == {30}


@pytest.mark.parametrize(
    ("title", "clock"),
    [
        ("timestamp", lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(1):.6f}"),
        ("Time", lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(1):.4f}"),
        ("epoch_ms", lambda t: round(1000 * to_seconds(t.isoformat()))),
        ("DateTime", lambda t: round(to_seconds(t.isoformat())) * 10**9),
        ("time (hours since 2024-01-01)", lambda t: (t - datetime(2024, 1, 1)) // timedelta(hours=1)),
        ("measured", lambda t: f"{t + timedelta(hours=2):%Y-%m-%d %H:%M:%S}.000000000+02"),
        ("time", lambda t: f"{t - timedelta(hours=5):%Y-%m-%dT%H:%M}-05:00"),
        ("time", lambda t: t.ctime()),
        ("time", lambda t: f"{t:%d%b%Y %H:%M}".upper()),
        ("time", lambda t: f"{t.year}年{t.month}月{t.day}日 {t:%H:%M}"),
        ("day,clock", lambda t: f"{t:%Y-%m-%d,%H:%M}"),
    ],
)
def test_dates_in_every_form(title, clock):
    messages = read_and_again(long(f"id,{title},value", lambda k, at, x, t: f"c{k},{clock(t)},{x}"))
    assert [message.times for message in messages] == [[f"{day}T{hour}:00Z" for hour in HOURS] for day in DAYS]


def test_numbers_that_only_might_be_dates_stay_numbers():
    assert read(long("id,timestamp,v", lambda k, at, x, t: f"c{k},{2500 * at},{x}"))[0].times[:2] == [0, 2500]
    assert read(long("id,time,v", lambda k, at, x, t: f"c{k},{45000 + at},{x}"))[0].times[:2] == [45000, 45001]


@pytest.mark.parametrize("titles", ["min,max", "tmin,T"])
def test_temperatures_are_not_parts_of_the_time(titles):
    table = long(f"id,date,{titles}", lambda k, at, x, t: f"c{k},{(START + timedelta(at)).date()},{at * 7 % 11},{x}")
    assert read(table)[0].values == [[at * 7 % 11, x] for at, x in enumerate(CURVES[0])]


def test_years_and_months_in_six_digits():
    table = "id,month,v\n" + "".join(f"a,{month},1\n" for month in (201911, 201912, 202001, 202002))
    assert read(table)[0].times[1:3] == ["2019-12-01T00:00:00Z", "2020-01-01T00:00:00Z"]


def test_months_are_times_and_labels_go_in_their_own_order():
    table = "id,month,sales\n" + "".join(
        f"{c},{label},{MONTHS.index(label)}\n" for c in "ab" for label in sorted(MONTHS)
    )
    assert [message.values for message in read_and_again(table)] == [list(range(12))] * 2
    assert read("id,period,v\na,2020-01,1\na,2020Q2,2\na,Jul 2020,3\n")[0].times[1:] == [
        "2020-04-01T00:00:00Z",
        "2020-07-01T00:00:00Z",
    ]


SERIES = long("timestamp,load,temp", lambda k, at, x, t: f"{t},{40 * x:.1f},{x}")
DOUBTFUL = {
    "one series": SERIES,
    "prices": long("Date,Open,High,Low,Close,Volume", lambda k, at, x, t: f"{t},{x},{x + 1},{x - 1},{x},{9000 + at}"),
    "one value": long("Date/Time;kW", lambda k, at, x, t: f"{t:%d %b %Y %H:%M};{x}"),
    "alike sensors": long("timestamp,sensor1,sensor2,sensor3", lambda k, at, x, t: f"{t},{x},{x + 1},{x - 2}"),
    "dated columns": upright(
        ["date"], [f"{a}{a}ton" for a in "abcdefghijkl"], lambda at: [(START + timedelta(at)).date()]
    ),
    "a key with no usual title": long("time,setting,value", lambda k, at, x, t: f"{t},{k + 20},{x}"),
    "a matrix on its side": upright([], [], lambda at: []).lstrip(),
    "one column": "\n".join(map(str, CURVES.ravel())),
    "records": "id,height,weight,income\n"
    + "".join(f"p{k},1.{70 + k},{60 + k * 7 % 11},{3000 + k * k % 13}\n" for k in range(12)),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_doubtful_table_is_refused_with_readings_that_each_work(kind):
    with pytest.raises(Unusable, match="It could be") as refusal:
        read(DOUBTFUL[kind])
    readings = [read(DOUBTFUL[kind], **options) for options in options_in(str(refusal.value))]
    assert len(readings) > 1 and all(one != other for at, one in enumerate(readings) for other in readings[:at])


@pytest.mark.parametrize(
    ("cut", "ids", "length"),
    [
        ("1d", DAYS, 24),
        ("24", [f"file:{k}" for k in range(12)], 24),
        ("8h", [f"{day}T{hour:02}:00:00Z" for day in DAYS for hour in (0, 8, 16)], 8),
    ],
)
def test_one_series_is_cut(cut, ids, length):
    messages = read_and_again(SERIES, cut=cut, ignore="load")
    assert [(message.id, message.values) for message in messages] == list(
        zip(ids, CURVES.reshape(-1, length).tolist(), strict=True)
    )


def test_each_id_or_column_is_cut_and_a_long_gap_is_said(caplog):
    table = long("meter,time,kw", lambda k, at, x, t: f"m{k % 2},{t + timedelta(days=5 * k)},{x}")
    assert len(read(table)) == 2 and "after a long gap" in caplog.text
    assert [message.id for message in read(table, cut="1d")][:2] == ["m0/2024-03-01", "m0/2024-03-13"]
    assert [message.id for message in read(SERIES, id="header", cut="1w")] == [
        f"{name}/{day}" for name in ("load", "temp") for day in ("2024-02-26", "2024-03-04", "2024-03-11")
    ]


def test_the_weeks_of_a_track_start_on_monday_too():
    rows = [
        f"ship,2024-01-{day:02}T{hour:02}:00Z,{10 + day / 9:.2f},{hour / 99:.2f}"
        for day in range(1, 15)
        for hour in (0, 12)
    ]
    weeks = read("\n".join(["id,time,lat,lon", *rows]), cut="1w")
    assert [(one.id, len(one.lat)) for one in weeks] == [("ship/2024-01-01", 14), ("ship/2024-01-08", 14)]


@pytest.mark.process
def test_options_name_columns_by_title_or_number_on_the_command_line_or_in_the_file(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text(long("a,b,Value (bar),when,junk", lambda k, at, x, t: f"{k // 4},{k % 4},{x},{at},{at * k}"))
    (tmp_path / "c.toml").write_text('id = ["a", 2]\ntime = "when"\nignore = "junk"\n')
    typed = results("scan", file, "--id", "A,2", "--time", 4, "--values", "value")
    assert typed == results("scan", file, "--config", tmp_path / "c.toml") and typed[-1]["id"] == "2/3"
    assert "--id a,b --time when --values 'Value (bar)'" in cli("scan", file, "--config", tmp_path / "c.toml").stderr
    assert "--cut: '1x' is not a length" in cli("scan", file, "--cut", "1x", code=2).stderr


def test_a_long_read_shows_its_progress_on_a_terminal(monkeypatch, tmp_path, capsys):
    (file := tmp_path / "a.csv").write_text("id,t,v\n" + "".join(f"{k // 100},{k % 100},{k}\n" for k in range(3000)))
    monkeypatch.setattr(text_sheet, "_BLOCK", 5000)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(output, "tqdm", lambda **options: tqdm(**options | {"delay": 0, "mininterval": 0}))
    with output.reading("a.csv") as progress:
        read_file(file, progress=progress)
    shares = list(map(int, re.findall(r"a.csv: +(\d+)%", capsys.readouterr().err)))
    assert len(set(shares)) > 3 and shares == sorted(shares)


def test_a_class_is_said_and_can_be_kept(caplog):
    table = TABLES["a class first"][0]
    assert len(read(table)[0].values) == 24 and "column 1 is set aside" in caplog.text
    assert len(read(table, values="1-")[0].values) == 25
    assert len(read(wide([], [], lambda k: [5]))[0].values) == 25  # where all the curves start


@pytest.mark.parametrize(
    ("content", "hints", "cause"),
    [
        (SERIES, {"values": "lod"}, "--values names the column 'lod', and its columns are 'timestamp', 'load'"),
        (SERIES, {"id": "2", "values": "load"}, "'load' is given to two"),
        (TABLES["numbered features"][0], {"cut": "5", "time": "header"}, "--cut is for a series"),
        (TABLES["interleaved"][0], {"cut": "1h"}, "takes a count of samples"),
        (long("id,t,v", lambda k, at, x, t: f"c{k % 2},{at},{x}"), {}, "give another value for an id and a time.*--id"),
    ],
)
def test_options_or_keys_that_do_not_fit_are_refused(content, hints, cause):
    with pytest.raises(Unusable, match=cause):
        read(content, **hints)


def lines(make, count=60):
    return "".join(make(k, START + timedelta(minutes=7 * k)) + "\n" for k in range(count))


FOREIGN = {
    "prose": [
        lines(lambda k, t: f"In {1950 + k}, the storm struck the coast at {90 + k} knots, and {k} ships were lost."),
        "A letter\n\nDear reader, there is nothing here to be measured.\nIt only says that all is well.\n",
    ],
    "a log": [
        lines(lambda k, t: f"{t} INFO worker {k % 3} handled {k * k % 17} items in 0.{k} s"),
        lines(lambda k, t: f"{t},{k:03} - app - WARNING - {k} 200 0.{k}"),
        lines(lambda k, t: f'127.0.0.1 - - [{t:%d/%b/%Y:%H:%M:%S} +0000] "GET /{k} HTTP/1.1" 200 {k}'),
        lines(lambda k, t: f"{t:%b %d %H:%M:%S} host kernel: eth0 {k} {k * k}"),
    ],
    "source code": [
        lines(lambda k, t: f"def f{k}(x):\n    y = g(x, {k}, 2.5, 3)\n    return y * 2"),
        "#include <stdio.h>\nint main(void)\n{\n  int a[] = {1, 2, 3, 4};\n  return 0;\n}\n",
        "static const double gains[20][4] = {\n" + "1.5, 2.5, 3.5, 2.5,\n" * 20 + "};\n",
        lines(lambda k, t: f"x{k} <- c({k}, 2, 3, 4, 5)"),
    ],
    "a web page": ["<!DOCTYPE html>\n<p>1, 2, 3</p>", "HTTP/1.1 503\n\n<html>\n<h1>503</h1>\n1,2,3\n4,5,6\n</html>"],
    "binary data": [np.random.default_rng(0).bytes(3000)],
    "not a table of curves|not among those in docs": [
        lines(
            lambda k, t: (
                f"STORM {k} ALPHA 1999" if k % 12 == 0 else f"{t:%Y%m%d%H} 2 {100 + k} {1400 - k} {1000 - k} 35"
            )
        ),
        lines(lambda k, t: f"{t:%y%m%d%H%M} 2 {100 + k} {1400 - k} {1000 - k} 35"),
        lines(lambda k, t: f"{k:05} {t:%m/%d}*{280 + k} {948 + k}  80    0*280 954  80    0*280 960  80    0*"),
        lines(lambda k, t: f"{k // 20};{t};{12 + k / 10:.1f};{40 + k / 5:.1f};35"),
        lines(lambda k, t: f"AL01 ALPHA {t:%Y %m %d %H} {12 + k / 10:.1f} {40 + k / 5:.1f} 35 1005"),
    ],
}


@pytest.mark.parametrize(
    ("cause", "content"), [(cause, one) for cause in FOREIGN for one in FOREIGN[cause]], ids=lambda v: str(v)[:25]
)
def test_what_is_no_file_of_curves_is_refused_as_what_it_is(cause, content):
    with pytest.raises(Unusable, match=cause):
        read(content)


def test_notes_over_a_table_do_not_make_it_prose():
    notes = "These readings were taken by the night shift and are not checked\n" * 30
    assert (
        len(read(notes + TABLES["interleaved"][0]))
        == 12
        == len(read(long("id,t,v,note", lambda k, at, x, t: f"c{k},{at},{x},all was well with the pump then")))
    )
