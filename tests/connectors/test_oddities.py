"""Ordinary files that are easy to misread. Each test has the right values, and several spellings of one oddity."""

import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import shapely
from support.files import CSV, LAT, LON, TIMES, read, read_and_again, read_with_account, saved
from support.formats import STORM, TEMPEST, workbook

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages.codec import check
from stormdepth.connectors.readers.tables.sheets import text as text_sheet

RANDOM = np.random.default_rng(1)
HOURS = np.arange(24)
CURVES = np.array([20 + RANDOM.uniform(6, 9) * np.sin(HOURS / 4 + RANDOM.uniform(0, 0.5)) for _ in range(8)]).round(2)
DAYS = [f"2030-05-{day + 1:02}" for day in range(8)]


def long(header, row):
    """`row` makes a line from a curve's number, a sample's number and its value."""
    return "\n".join([header, *(row(k, at, CURVES[k, at]) for k, at in np.ndindex(CURVES.shape))]) + "\n"


def values_of(messages):
    return [message.values for message in messages]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("label", [lambda k: f"#{k}", lambda k: f"#{k}" if k in (0, 5) else f"B{k}", "#A-{}".format])
def test_an_id_may_start_with_a_hash(label, separator):
    table = "# Batches of May\n" + long("batch,minute,level", lambda k, at, x: f"{label(k)},{at},{x}") + "# the end\n"
    messages, account = read_with_account(table.replace(",", separator))
    assert [message.id for message in messages] == list(map(label, range(8)))
    assert values_of(messages) == CURVES.tolist() and account.row_counts() == (194, 192, {"a comment or a note": 2})


def test_an_id_with_a_hash_in_a_wide_table():
    table = (
        "id," + ",".join(map(str, HOURS)) + "".join(f"\n#{k}," + ",".join(map(str, x)) for k, x in enumerate(CURVES))
    )
    assert [(message.id, message.values) for message in read(table)] == [(f"#{k}", list(CURVES[k])) for k in range(8)]


@pytest.mark.parametrize("prefix", ["#", "# "])
def test_a_row_that_is_commented_out_is_counted(prefix):
    table = long("id,t,v", lambda k, at, x: f"{prefix * (at == 5)}c{k},{at},{x}")
    messages, account = read_with_account(table)
    assert values_of(messages) == np.delete(CURVES, 5, axis=1).tolist()
    assert account.row_counts().skipped == {"a comment or a note": 8}


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("record,operator", lambda k, at: f"{5000 + 24 * k + at},{100 + k % 3}"),
        ("seq,line", lambda k, at: f"{7 + k + 8 * at},3"),
        ("n,ambient", lambda k, at: f"{at + 1},{20 + k / 4}"),
    ],
)
def test_columns_that_count_rows_or_describe_a_curve_are_set_aside(titles, cells):
    table = long(f"cycle,time,{titles},pressure", lambda k, at, x: f"{k},{at / 2},{cells(k, at)},{x}")
    messages, account = read_with_account(table)
    assert values_of(messages) == CURVES.tolist()
    assert [title for titles in account.set_aside().values() for title in titles] == titles.split(",")
    assert len(read(table, values="3-5")[0].values[0]) == 3


def test_a_sensor_that_is_idle_throughout_is_kept():
    table = long("cycle,time,leak,pressure", lambda k, at, x: f"{k},{at},0,{x}")
    assert read(table)[0].values == [[0, x] for x in CURVES[0]]


TIDY = pd.DataFrame(
    [(f"run{k}", at, x, 9 * x) for (k, at), x in np.ndenumerate(CURVES)], columns=["run", "time", "flow", "heat"]
).round(2)
BY_TIME = TIDY.pivot(index="time", columns="run", values=["flow", "heat"])
BY_RUN = TIDY.pivot(index="run", columns="time", values=["flow", "heat"])


def excel(frame):
    frame.to_excel(file := io.BytesIO())
    return file.getvalue()


PIVOTS = {
    "a column for each run": BY_TIME.to_csv(),
    "a row for each run": BY_RUN.to_csv(),
    "the levels swapped": BY_TIME.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "named levels": BY_TIME.rename_axis(columns=["kind", "run"]).to_csv(),
    "no names": BY_TIME.rename_axis(index=None, columns=[None, None]).to_csv(),
    "the index reset": BY_TIME.reset_index().to_csv(index=False),
    "semicolons": BY_TIME.to_csv(sep=";", decimal=","),
    "a caption": "Results\n\n" + BY_TIME.to_csv(),
    "a trailing separator": BY_TIME.to_csv().replace("\n", ",\n"),
    "remarks": BY_TIME.to_csv().replace("\n", ",checked\n"),
    "merged cells": excel(BY_TIME),
}


@pytest.mark.parametrize("kind", PIVOTS)
def test_several_rows_of_titles(kind):
    messages = read_and_again(PIVOTS[kind])
    assert [message.id for message in messages] == [f"run{k}" for k in range(8)]
    assert values_of(messages) == TIDY[["flow", "heat"]].to_numpy().reshape(8, 24, 2).tolist()
    assert json.loads(bytes(messages[0].channel_names)) == ["flow", "heat"]


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, excel])
@pytest.mark.parametrize("titles", [("run", "time"), ("meter", "hour"), ("site", "depth")])
@pytest.mark.parametrize("turned", [False, True])
def test_a_pivot_of_one_column_of_values(titles, turned, write):
    index, columns = titles if turned else titles[::-1]
    frame = TIDY.set_axis([*titles, "flow", "heat"], axis=1).pivot(index=index, columns=columns, values=["flow"])
    messages = read_and_again(write(frame))
    assert [(message.id, message.values) for message in messages] == [(f"run{k}", list(CURVES[k])) for k in range(8)]


@pytest.mark.parametrize(
    "titles", ["Open,High,Low,Close", "open,high,low,adj_close", "Morning,Noon,Evening,Night", "min,mean,median,max"]
)
def test_a_date_over_the_parts_of_its_day(titles):
    levels = (100 + RANDOM.normal(size=30).cumsum()[:, None] + [0, 1, -1, 0.3]).round(2)
    dates = pd.date_range("2030-01-01", periods=30).strftime("%Y-%m-%d")
    messages = read_and_again(pd.DataFrame(levels, dates, titles.split(",")).to_csv(index_label="Date"))
    assert [(message.id, message.values) for message in messages] == list(zip(dates, levels.tolist(), strict=True))


@pytest.mark.parametrize(
    ("title", "label"),
    [("HE", "{}"), ("Hour Ending", "{}"), ("Settlement Period", "{}"), ("Stunde", "{}"), ("when", "H{:02}")],
)
def test_a_count_of_hours_beside_a_date_is_the_time(title, label):
    messages = read_and_again(long(f"Date,{title},Load", lambda k, at, x: f"{DAYS[k]},{label.format(at + 1)},{x}"))
    assert [(message.id, message.values) for message in messages] == list(zip(DAYS, CURVES.tolist(), strict=True))


def test_a_count_of_stores_beside_a_date_is_the_id():
    table = long("Date,store,sales", lambda k, at, x: f"2030-05-{at + 1:02},{k + 1},{x}")
    assert values_of(read(table)) == CURVES.tolist()


def ts_file(settings, line):
    return f"# Made up\n@problemName Press\n{settings}\n@data\n" + "".join(f"{line(x)}\n" for x in CURVES)


def test_the_format_of_sktime():
    def joined(values):
        return ",".join(map(str, values))

    assert values_of(read(ts_file("@classLabel true 1 2", lambda x: f"{joined(x)}:1"))) == CURVES.tolist()
    assert values_of(read(ts_file("@classLabel false", joined))) == CURVES.tolist()
    two = read(ts_file("@targetLabel true", lambda x: f"{joined(x)}:?,{joined(-x[1:])}:0.5"))
    assert two[3].values == [[CURVES[3, 0], None], *([x, -x] for x in CURVES[3, 1:])]
    settings = "@timeStamps true\n@classLabel true a"
    (timed, *_) = read(ts_file(settings, lambda x: f"(2030-01-01 06:00:00,{x[0]}),(2030-01-01 07:30:00,{x[1]}):a"))
    assert (timed.times, timed.values) == (["2030-01-01T06:00:00Z", "2030-01-01T07:30:00Z"], list(CURVES[0, :2]))


@pytest.mark.parametrize("hints", [{}, {"id": "specimen"}, {"id": "specimen", "time": "header"}, {"header": 1}])
def test_an_option_may_name_the_one_word_in_a_header_of_numbers(hints):
    table = pd.DataFrame(CURVES, [f"K{k}" for k in range(8)], 5 * HOURS).to_csv(index_label="specimen")
    messages = read(table, **hints)
    assert values_of(messages) == CURVES.tolist() and messages[0].times == list(5 * HOURS)


@pytest.mark.parametrize("mark", [-9999, -999, -999.9, -99, 9999, 99999, -32768, 9.96921e36, 1e20])
def test_a_number_that_marks_a_missing_value(mark, caplog):
    marked = np.where((HOURS == 7) & (np.arange(8)[:, None] % 4 == 1), mark, CURVES)
    expected = np.where(marked == mark, None, marked).tolist()
    table = long("id,t,v", lambda k, at, x: f"c{k},{at},{marked[k, at]}")
    wide = pd.DataFrame(marked).add_prefix("t").to_csv(index_label="id")
    assert values_of(read_and_again(table)) == values_of(read(wide)) == values_of(read(saved(marked))) == expected
    assert caplog.text.count("is read as a missing value, in 2 cells, since") == 3
    assert values_of(read(table, missing="none")) == marked.tolist()


def test_a_mark_among_values_like_it_is_a_value_unless_the_option_names_it():
    table = long("id,t,v", lambda k, at, x: f"c{k},{at},{['ERR', 999, round(980 + x)][min(at, 2)]}")
    assert read(table)[0].values[0] == 999
    assert read(table, missing="999,err")[0].values[:3] == [None, None, round(980 + CURVES[0, 2])]


@pytest.mark.parametrize(
    "cell", ["{} kW", "{}kW", "{} °C", "${}", "{} €", "{} m/s", "{} m", "{} ms", "{} N", "{} l/min"]
)
@pytest.mark.parametrize("time", ["{:02}:00", "{} s"])
def test_a_unit_in_every_cell(cell, time):
    messages, account = read_with_account(
        long("id,time,v", lambda k, at, x: f"P{k},{time.format(at)},{cell.format(x)}")
    )
    assert values_of(messages) == CURVES.tolist() and "cells that have a unit" in account.remarks[0]


def test_another_prefix_is_converted_and_another_unit_is_skipped(caplog):
    def cell(at, x):
        return {3: f"{1000 * x:.0f} W", 4: f"{x} hp"}.get(at, f"{x} kW")

    messages = read(long("id;t;power", lambda k, at, x: f"P{k};{at};{cell(at, x)}".replace(".", ",")))
    assert values_of(messages) == np.delete(CURVES, 4, axis=1).tolist() and "hp' is not a number" in caplog.text


def test_an_id_such_as_12a_keeps_its_letter():
    assert read(long("seat,t,v", lambda k, at, x: f"{10 + k}A,{at},{x}"))[2].id == "12A"


POINTS = shapely.points(LON, LAT)
SPELLINGS = {
    "WKT": shapely.to_wkt(POINTS),
    "lower case": [f"point({lon} {lat})" for lon, lat in zip(LON, LAT, strict=True)],
    "with a height": shapely.to_wkt(shapely.force_3d(POINTS, 5)),
    "PostGIS's text": [f"SRID=4326;{text}" for text in shapely.to_wkt(POINTS)],
    "PostGIS's hexadecimal": shapely.to_wkb(shapely.set_srid(POINTS, 4326), hex=True, include_srid=True),
    "WKB": shapely.to_wkb(POINTS),
    "big-endian WKB": shapely.to_wkb(POINTS, byte_order=0),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_positions_as_geometries(spelling):
    frame = pd.DataFrame({"trip": "V1", "geom": SPELLINGS[spelling], "time": TIMES, "speed": np.arange(6.0) % 4})
    for content in (frame.to_parquet(), *([] if "WKB" in spelling else [frame.to_csv(index=False)])):
        (track,) = read_and_again(content)
        assert (track.id, track.times, track.lat, track.lon) == ("V1", TIMES, LAT, LON)


def test_a_line_in_each_row_is_a_track_and_metres_are_refused():
    line = shapely.linestrings(LON, LAT).wkt
    assert [(one.id, one.lat) for one in read(f'id,year,WKT\na,2020,"{line}"\nb,2021,"{line}"\n')] == [
        ("a", LAT),
        ("b", LAT),
    ]
    with pytest.raises(Unusable, match="not in degrees"):
        read("id,time,geometry\n" + "".join(f"a,{time},POINT (500000 6000000)\n" for time in TIMES))


@pytest.mark.parametrize("hints", [{}, {"ignore": "blob"}])
def test_a_column_of_bytes_or_lists_is_set_aside(hints):
    frame = TIDY[["run", "time", "flow"]].assign(blob=[bytes([255, k]) for k in range(192)], tags=[["a"]] * 192)
    messages, account = read_with_account(frame.to_parquet(), **hints)
    assert values_of(messages) == CURVES.tolist()
    assert account.columns["blob"] == ("set aside: --ignore names it" if hints else "set aside: it holds bytes")
    assert "lists or records" in account.columns["tags"]


def test_longitudes_may_run_on_past_360():
    past = [round(lon + 403, 1) for lon in LON]  # from 362.5 to 357.2
    wrapped = [round(lon - 360, 1) for lon in past]
    table, synthetic = CSV, STORM
    for old, new in zip(LON, past, strict=True):
        table = table.replace(f",{old}", f",{new}")
        synthetic = synthetic.replace(f",{old + 360},", f",{new},")
    assert read(table)[0].lon == read(synthetic)[0].lon == wrapped


def test_tempestextremes_with_seconds_and_with_a_shifted_row():
    lines = TEMPEST.splitlines()
    in_seconds = [f"{start}\t{3600 * int(hour)}" for start, _, hour in (line.rpartition("\t") for line in lines)]
    assert read("\n".join(in_seconds))[0].times == TIMES
    lines[3] = lines[3].replace("\t1.0e+05", "")
    (track,) = read("\n".join(lines))
    assert track.lat == LAT[:2] + LAT[3:] and check(track).channels.wind.tolist() == [35] * 5


def local_hours(zone, start, count, step=3600):
    first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    return [(first + timedelta(seconds=step * k)).astimezone(ZoneInfo(zone)) for k in range(count)]


def series(times):
    return "timestamp,load\n" + "".join(f"{time},{20 + k * 7 % 13}\n" for k, time in enumerate(times))


def lengths(messages):
    return {message.id: len(message.values) for message in messages}


AUTUMN = local_hours("America/Chicago", "2030-11-02", 73)
LOCAL_DAYS = {"2030-11-02": 24, "2030-11-03": 25, "2030-11-04": 24}


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        (series(time.isoformat() for time in AUTUMN), {}),
        (series(f"{time:%Y-%m-%d %H:%M:%S %z %Z}" for time in AUTUMN), {}),
        (pd.DataFrame({"timestamp": AUTUMN, "load": np.arange(73.0) % 5}).to_parquet(), {}),
        (series(f"{time:%Y-%m-%d %H:%M}" for time in AUTUMN), {"time_zone": "America/Chicago"}),
        (series(f"{time:%Y-%m-%d %H:%M}" for time in AUTUMN[::-1]), {"time_zone": "America/Chicago"}),
        (series(f"{time:%Y-%m-%d %H:%M %Z}" for time in AUTUMN), {"time_zone": "America/Chicago"}),
        (series(time.astimezone(UTC) for time in AUTUMN), {"time_zone": "America/Chicago"}),
        (series(round(time.timestamp()) for time in AUTUMN), {"time_zone": "America/Chicago"}),
    ],
    ids=["offsets", "Go", "Parquet", "local", "backwards", "names", "UTC", "Unix"],
)
def test_days_are_cut_at_the_local_midnight(content, hints):
    messages = read_and_again(content, cut="1d", **hints)
    assert lengths(messages) == LOCAL_DAYS and messages[0].times[0] == "2030-11-02T05:00:00Z"


def test_the_option_cuts_in_utc_and_a_zones_name_alone_needs_it():
    assert len(read(series(AUTUMN), cut="1d", time_zone="UTC")) == 4
    assert list(lengths(read(series(AUTUMN), cut="12h")))[:2] == ["2030-11-02T00:00:00", "2030-11-02T12:00:00"]
    with pytest.raises(Unusable, match=r"in CDT, with no offset.*--time-zone"):
        read(series(f"{time:%Y-%m-%d %H:%M %Z}" for time in AUTUMN), cut="1d")


@pytest.mark.parametrize("step", [3600, 900, 421])
@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Berlin", "2030-10-26 18:00"), ("Australia/Sydney", "2030-04-06 18:00")]
)
def test_the_hour_that_comes_twice_is_refused_until_the_zone_is_named(zone, start, step):
    times = local_hours(zone, start, 20 * 3600 // step, step)
    table = "id,time,v\n" + "".join(
        f"{c},{time:%Y-%m-%d %H:%M:%S},{k * k % 97}\n" for k, time in enumerate(times) for c in "ab"
    )
    with pytest.raises(Unusable, match=r"02:00 comes twice.*--time-zone.*--time row"):
        read(table)
    for message in read(table, time_zone=zone):
        assert check(message).samples.times.tolist() == [time.timestamp() for time in times]


def test_an_hour_of_rows_that_was_exported_twice_is_only_a_repeat():
    header, *rows = series(f"{time:%Y-%m-%d %H:%M}" for time in local_hours("UTC", "2030-10-27", 96, 900)).splitlines()
    (day,), account = read_with_account("\n".join([header, *rows[:12], *rows[8:]]), cut="1d")
    assert len(day.values) == 96 and account.row_counts().skipped == {"repeats an earlier row": 4}


@pytest.mark.parametrize(
    ("header", "time", "hints"),
    [
        ("Date,Hour", lambda day, hour: f"{day},{hour}", {}),
        ("Date,HE", lambda day, hour: f"{day},{hour}", {}),
        ("Date,Time", lambda day, hour: f"{day},{hour:02}:00", {}),
        ("year,month,day,hour", lambda day, hour: f"{day.replace('-', ',')},{hour}", {}),
        ("timestamp", lambda day, hour: datetime.fromisoformat(day) + timedelta(hours=hour), {"time_marks": "end"}),
    ],
)
def test_hours_from_1_to_24_stay_in_their_day(header, time, hints):
    table = long(f"{header},Load", lambda k, at, x: f"{time(DAYS[k], at + 1)},{x}")
    messages = read_and_again(table, cut="1d", **hints)
    assert [(message.id, message.values) for message in messages] == list(zip(DAYS, CURVES.tolist(), strict=True))


@pytest.mark.parametrize(
    ("time", "hints", "seconds"),
    [
        (lambda at: f"0:{at / 2:04.1f}".removesuffix(".0"), {}, HOURS / 2),
        (lambda at: f"{timedelta(minutes=5 * at)}".removeprefix("0:"), {}, 300 * HOURS),
        (lambda at: f"{at}:00", {"time_format": "m:ss"}, 60 * HOURS),
        (lambda at: f"{at}:00:30" if at % 2 else f"{at}:00", {}, 3600 * HOURS + 30 * (HOURS % 2)),
    ],
)
def test_minutes_and_seconds_are_decided_for_the_whole_column(time, hints, seconds):
    messages = read_and_again(long("trial,time,force", lambda k, at, x: f"{k},{time(at)},{x}"), **hints)
    assert values_of(messages) == CURVES.tolist() and messages[0].times == seconds.tolist()


@pytest.mark.parametrize(("missing", "calendar"), [("2021-07-31", "360_day"), ("2024-02-29", "noleap")])
def test_one_missing_day_is_a_gap_and_not_a_calendar(missing, calendar, caplog):
    hours = pd.date_range(pd.Timestamp(missing) - pd.Timedelta(days=3), periods=7 * 24, freq="h")
    hours = hours[hours.normalize() != missing]
    assert lengths(read(series(hours), cut="1d")) == dict.fromkeys(hours.strftime("%Y-%m-%d"), 24)
    assert f"no row is dated {missing}" in caplog.text and f"--calendar {calendar}" in caplog.text
    assert set(np.diff(check(read(series(hours), id="file", calendar=calendar)[0]).samples.times)) == {3600}
    assert lengths(read(series(hours), cut="1d", calendar=calendar)) == dict.fromkeys(hours.strftime("%Y-%m-%d"), 24)


def test_a_ship_that_sails_on_through_a_missing_day_keeps_its_dates():
    hours = pd.date_range("2021-07-29", periods=20, freq="6h")
    rows = [f"a,{time},{10 + k / 5},{30 + k / 2}" for k, time in enumerate(hours) if time.day != 31]
    assert read("\n".join(["id,time,lat,lon", *rows]))[0].times[-1] == "2021-08-02T18:00:00Z"


@pytest.mark.parametrize(
    ("title", "per_second"), [("ts", 1e3), ("t", 1e3), ("time (ms)", 1e3), ("t", 1), ("time (s)", 1), ("ts_ns", 1e9)]
)
def test_unix_times_under_any_title_of_a_time(title, per_second):
    table = long(f"cycle,{title},v", lambda k, at, x: f"{k},{(1_900_000_000 + 86400 * k + at) * int(per_second)},{x}")
    assert read_and_again(table)[1].times[1] == "2030-03-18T17:46:41Z"
    assert read(table, time_format="number")[0].times[0] == 1.9e9 * per_second


@pytest.mark.parametrize("title", ["frequency", "time (ns)"])
def test_numbers_of_that_size_under_other_titles_stay_numbers(title):
    assert read(long(f"id,{title},v", lambda k, at, x: f"c{k},{10**9 + 10**6 * at},{x}"))[0].times[0] == 1e9


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.000000000 %z %Z",
        "%Y-%m-%d %H:%M:%S %z +02 m=+0.000123",
        "%Y-%m-%dT%H:%M+02:00[Europe/Berlin]",
        "%a %b %d %Y %H:%M:%S GMT%z (Central European Summer Time)",
        "%a, %d %b %Y %H:%M:%S %z",
        "%d/%b/%Y:%H:%M:%S %z",
        "%a %b %d %H:%M:%S %z %Y",
        "%Y%m%dT%H%M%S%z",
    ],
)
def test_an_offset_with_a_name_after_it(form):
    times = [datetime.fromisoformat(time).astimezone(ZoneInfo("Europe/Berlin")).strftime(form) for time in TIMES]
    frame = pd.DataFrame({"id": "a", "time": times, "lat": LAT, "lon": LON})
    assert read(frame.to_csv(index=False))[0].times == TIMES


def test_the_options_for_the_text_of_a_table(caplog):
    table = "id|t|v\n" + "".join(f"a|{at}|1,{at:03}\n" for at in range(5))
    assert read(table)[0].values[1] == 1001 and "1,234 is read as 1234; see --decimal" in caplog.text
    assert read(table, decimal="comma")[0].values[1] == 1.001
    assert read(table.replace("|", "~"), separator="~", decimal="comma")[0].values[1] == 1.001
    assert read(table.replace("a|", "Москва|").encode("cp1251"), encoding="cp1251")[0].id == "Москва"
    assert read("1,2,3\n5.5,2.5,3.5\n4.5,1.5,3.5\n", header=0)[0].values == [1, 2, 3]
    assert read(workbook(first=TIDY[:48], second=TIDY[48:]), sheet="second")[0].id == "run2"
    winds = CSV.replace("\n", ",50\n").replace("lon,50", "lon,wind")
    assert check(read(winds, wind_unit="m/s")[0]).channels.wind[0] == 97.2
    assert check(read(winds, ignore="wind")[0]).channels is None


def test_a_decimal_comma_that_first_comes_late_in_a_large_file(monkeypatch):
    monkeypatch.setattr(text_sheet, "_BLOCK", 3000)
    table = "id;t;v\n" + "".join(f"c{k // 100};{k % 100};{k}{',5' * (k > 800)}\n" for k in range(1200))
    assert read(table)[11].values[0] == 1100.5
