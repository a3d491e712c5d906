"""Other agencies' and models' files, GeoJSON, Parquet and Excel."""

import io
import json
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.curves import history, odd_storm, write_lines
from support.files import LAT, LON, TIMES, read
from support.formats import AGENCIES, CMA, FRAME, JMA, POINTS, STORM, TEMPEST, TRACK, netcdf, workbook
from support.processes import cli

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages.codec import check
from stormdepth.connectors.outputs.geodata import Feature, geojson
from stormdepth.connectors.readers import read_file


@pytest.mark.parametrize("form", AGENCIES)
def test_every_form_gives_the_storm_with_its_basin_and_its_wind_in_knots(form, caplog):
    content, identifier = AGENCIES[form]
    (storm,) = read(content)
    assert (storm.id, storm.group, storm.times, storm.lat, storm.lon) == (identifier, "NA", TIMES, LAT, LON)
    assert storm.name == (None if form[0] == "T" else "Mina") and not caplog.text
    if form not in ("TRACK", "line"):
        channels = check(storm).channels
        assert set(channels.wind) == {35} and set(channels.pressure) == {1000}
        assert set(channels.stage) == {0} or form[0] in "TPE"


@pytest.mark.parametrize("content", [JMA, CMA, TEMPEST, TRACK])
def test_a_bad_row_or_heading_costs_no_other(content, caplog):
    lines = content.splitlines()
    heading = next(at for at, line in enumerate(lines) if re.match("66666|start|TRACK_ID", line))
    second = [f"?{lines[heading][1:]}", *lines[heading + 1 :]]
    lines[-3] = lines[-3][:12]
    assert read("\n".join(lines))[0].lat == LAT[:3] + LAT[4:] and f"file:{len(lines) - 2}: skipped" in caplog.text
    assert read(content + "\n".join(second).replace("0912", "0918").replace("\t9\t12", "\t9\t18"))[0].times == TIMES


def test_jmas_years_start_in_1951_and_its_grades_are_stages():
    (storm,) = read(JMA.replace("2107", "5107").replace("\n21", "\n51").replace("51091318 002 3", "51091318 002 6"))
    assert storm.times[0][:4] == "1951" and json.loads(bytes(storm.channels))["stage"][-2:] == [
        "tropical",
        "extratropical",
    ]


@pytest.mark.parametrize("content", [STORM, re.sub(r"2001-[^,]*,", "", STORM)], ids=["with times", "without"])
def test_storms_numbers_start_again_each_year(content):
    messages = read(content, "set3.txt")
    assert [(one.id, one.group, one.lat, one.lon) for one in messages] == [
        (f"set3:{y}-0", "NA", LAT, LON) for y in (0, 1)
    ]
    assert set(np.diff(check(messages[1]).samples.times)) == {10800} and set(check(messages[1]).channels.wind) == {35}


def test_a_tracker_that_counts_steps_or_has_a_360_day_year():
    assert read(re.sub(r"(?m)^202109(\d{4})", r"\1", TRACK))[0].times[:2] == [1200, 1206]
    assert (
        read(TEMPEST.replace("\t9\t12", "\t2\t29").replace("\t9\t13", "\t2\t30"))[0].times[-1] == "2021-03-02T18:00:00Z"
    )


@pytest.mark.process
def test_our_own_export_is_read_back_across_the_date_line(tmp_path):
    storms = [*history(3), odd_storm(lon=-178, name="Odd")]
    exported = cli("scan", write_lines(tmp_path / "a.jsonl", storms), "--format", "geojson").stdout
    fields = "id", "group", "name", "times", "lat", "lon"
    assert [[getattr(one, field) for field in fields] for one in read(exported)] == [
        [one.get(field) for field in fields] for one in storms
    ]


@pytest.mark.parametrize(
    ("lat", "lon", "dated"),
    [
        ([10, 11, 12, 13], [179, 180, -179, -178], True),  # on the straight way
        ([10, 12, 12.5, 13], [179, 180, -179, -178], False),
        ([10, 11, 12, 12.1, 13], [179, 180, -179, 179.3, 178], True),  # and back between fixes
        ([10, 11, 12, 13, 14], [179, 180, 180, -179, -178], True),
        ([10, 11, 12, 13], [-179, -180, 179, 178], True),
    ],
)
def test_a_fix_on_the_date_line_is_read_back(lat, lon, dated):
    times = TIMES[: len(lat)] if dated else None
    track = Feature("track", "Mina", np.array([lat, lon], float).T, {"id": "a"}, {"times": times} if dated else {})
    (storm,) = read(geojson([track]))
    assert (storm.times, storm.lat, np.mod(storm.lon, 360).tolist()) == (times, lat, np.mod(lon, 360).tolist())


@pytest.mark.process
def test_a_track_is_exported_though_a_later_message_with_its_id_was_rejected(tmp_path):
    file = write_lines(tmp_path / "a.jsonl", [*history(2), {"id": "past-0", "group": "NA", "values": [1, 2]}])
    assert [one.id for one in read(cli("replay", file, "--format", "geojson").stdout)] == ["past-0", "past-1"]


def test_a_storms_lines_for_each_stage_are_one_track():
    places = [[lon, lat] for lat, lon in zip(LAT, LON, strict=True)]
    lines = [
        {
            "type": "Feature",
            "properties": {"STORMNAME": "MINA"},
            "geometry": {"type": "LineString", "coordinates": part},
        }
        for part in (places[:3], places[2:])
    ]
    assert [(one.lat, one.group) for one in read(json.dumps({"type": "FeatureCollection", "features": lines}))] == [
        (LAT, "NA")
    ]


def test_geojson_that_is_not_of_tracks_says_why():
    for content, cause in (
        (
            POINTS.replace("ISO_time", "note").replace("2021-", "x"),
            "no column named time or date; name one with --time",
        ),
        (POINTS.replace("-4", "-4000"), "not degrees"),
        (POINTS.replace('"Point"', '"Polygon"').replace('"LineString"', '"Polygon"'), "it is a Polygon"),
        (POINTS[:-20], "damaged GeoJSON"),
    ):
        with pytest.raises(Unusable, match=cause):
            read(content)
    (bare,) = read(json.dumps(json.loads(POINTS)["features"][0]))
    assert (bare.id, bare.lat, bare.times) == ("file:0", LAT, None)


CYCLES = pd.DataFrame(
    {"cycle": np.repeat([7, 8], 3), "time": pd.to_timedelta([0, 30, 90] * 2, "s"), "flow": [1.5, 2, None, 4, 5, 6.1]}
)
WIDE = pd.DataFrame([[1.5, 2, None], [4, 5, 6.1]], pd.Index([7, 8], name="id"), [0, 30, 90])


def polars_file(frame):
    pl.from_pandas(frame).write_parquet(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CYCLES.to_parquet(),
        CYCLES.set_index(["cycle", "time"]).astype("float32").to_parquet(),
        polars_file(CYCLES.astype({"cycle": str}).astype({"cycle": "category"})),
        WIDE.rename(columns=str).to_parquet(),
        WIDE.rename(columns=str).rename_axis(None).set_axis(["7", "8"]).to_parquet(),
        workbook(
            notes=pd.DataFrame({"Read me": ["The cycles are overleaf"]}), data=CYCLES.assign(time=[0, 30, 90] * 2)
        ),
        workbook(data=WIDE.reset_index()),
    ],
    ids=lambda content: content[:2].decode(),
)
def test_parquet_and_excel_have_the_layouts_of_csv(content):
    assert [(one.id, one.times, one.values) for one in read(content)] == [
        ("7", [0, 30, 90], [1.5, 2, None]),
        ("8", [0, 30, 90], [4, 5, 6.1]),
    ]


def test_a_zone_is_heeded_and_other_sheets_are_named(caplog):
    zoned = FRAME.assign(time=FRAME.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    assert read(zoned.to_parquet())[0].times == TIMES == read(workbook(first=FRAME, second=FRAME))[0].times
    assert "only the sheet 'first' is read, and not 'second'" in caplog.text


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [("Excel", "python_calamine", "excel"), ("netCDF", "h5netcdf", "netcdf")],
)
def test_without_its_extra_the_message_gives_the_command(form, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(Unusable, match=re.escape(f"pip install 'stormdepth[{extra}]'")):
        read(AGENCIES[form][0])


def repacked(change):
    with zipfile.ZipFile(io.BytesIO(AGENCIES["Excel"][0])) as old, zipfile.ZipFile(file := io.BytesIO(), "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return file.getvalue()


def test_the_limit_holds_for_what_is_unpacked(monkeypatch):
    monkeypatch.setattr("stormdepth.connectors.limits.FILE_BYTES", 2**20)
    words = pa.DictionaryArray.from_arrays(np.zeros(2000, "i4"), ["x" * 2000])
    pq.write_table(pa.table({"id": words, "t": np.arange(2000), "v": np.zeros(2000)}), repeated := io.BytesIO())
    for content in (
        pd.DataFrame({"id": 1, "t": 0, "v": np.zeros(10**5)}).to_parquet(),
        repeated.getvalue(),
        repacked(lambda name, data: data + b" " * 2**21 * ("sheet1" in name)),
        repacked(lambda name, data: data.replace(b'r="H9"', b'r="XFD900000"')),
        workbook(data=pd.DataFrame({"id": "x" * 30000, "t": np.arange(50), "v": 1})),
    ):
        assert len(content) < 10**5
        with pytest.raises(Unusable, match="unpacks to more than the limit of 1 MiB"):
            read(content)


def test_other_containers_are_refused_by_name():
    np.savez(archive := io.BytesIO(), a=np.ones(3))
    for content, cause in (
        (netcdf(sid=None), "not IBTrACS: it has no variable 'sid'"),
        (archive.getvalue(), "a zip archive"),
    ):
        with pytest.raises(Unusable, match=cause):
            read(content)


# The count of storms, and the first one's id, name, first time and position, and count of fixes.
REAL = {
    "jma-bst2019.txt": (29, "JMA-1901", "Pabuk", "2018-12-31T06", 7.6, 111.9, 19),
    "CH2013BST.txt": (35, "CMA-2013-0001", "Sonamu", "2013-01-01T18", 5.8, 134.5, 31),
    "CH1997BST.txt": (29, "CMA-1997-0001", "Hannah", "1997-01-20T12", 8.5, 136.5, 9),
    "HKO2023BST.csv": (19, "HKO-2023-0001", None, "2023-04-11T00", 13.7, 126.9, 6),
    "bom-IDCKMSTM0S-transcribed.csv": (5, "AU190607_01U", None, "1907-01-17T23", -13, 146.5, 10),
    "ibtracs-2-storms.nc.gz": (2, "SH092021", "Imogen", "2021-01-02T06", -15.16, 137.34, 9),
    "storm-synthetic-NA.txt": (28, "storm-synthetic-NA:0-0", None, "2001-09-24T03", 8.3, -34.2, 74),
    "tempestextremes.txt": (8, "tempestextremes:0", None, "1999-09-10T00", 18, -57.5, 33),
    "tempestextremes.csv": (3, "0", None, "1980-01-06T06", -14.25, 120.5, 31),
    "track-tr_trs_pos.txt": (2, "840", None, "2022-01-13T18", 29.495, -75.913, 17),
    "atlantic-2004-points.geojson": (17, "Alex", "Alex", "2004-07-31T21", 30.6, -78.6, 38),
    "atlantic-2000-segments.geojson": (7, "2000227N23267", "Beryl", "2000-08-13T18", 22.5, -93.5, 8),
}


@pytest.mark.parametrize("name", REAL)
def test_the_agencies_real_files(name, data):
    messages = [item.message for item in read_file(data / "agencies" / name)]
    first, count = messages[0], len({one.id for one in messages})
    assert (
        count,
        first.id,
        first.name,
        first.times[0][:13],
        round(first.lat[0], 3),
        round(first.lon[0], 3),
        len(first.lat),
    ) == REAL[name]
