"""The forecasts that agencies publish: what is read of each format, and what a damaged file costs."""

import gzip
import json
import random
from datetime import UTC, datetime

import pytest
from support import forecast_files as files
from support.forecast_files import ENSEMBLE_WRITERS, OFFICIAL_WRITERS, written

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers import NothingToScore, forecasts, read_file, read_source
from stormdepth.connectors.readers.forecasts import UnusableForecast
from stormdepth.connectors.readers.source import Hints, Source
from stormdepth.core.times import to_seconds

WRITERS = (*OFFICIAL_WRITERS, *ENSEMBLE_WRITERS)
WANTED = Hints(forecasts=True)
# The forecast runs into a new year and across the date line, in the southern hemisphere.
CYCLE = datetime(2020, 12, 31, 18, tzinfo=UTC)
POINTS = [(0, -15.0, 178.5, 60), (12, -15.5, 179.5, 70), (24, -16.2, -179.4, 85), (96, -20.0, -170.0, 105)]


def read(data):
    return read_source(Source("file", data, WANTED))


def members_of(item):
    return json.loads(bytes(item.cycles.forecast(item.cycles.times[0])))["members"]


def points_of(member, cycle=CYCLE):
    hours = [(to_seconds(time) - cycle.timestamp()) / 3600 for time in member["times"]]
    return list(zip(hours, member["lat"], member["lon"], map(round, member["channels"]["wind"]), strict=True))


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_gives_the_same_points(writer, caplog):
    data = written(writer, CYCLE, POINTS)
    (item,) = read(data)
    members = members_of(item)
    assert item.cycles.times == [CYCLE.timestamp()] and item.cycles.origin(CYCLE.timestamp())[1:] == POINTS[0][1:3]
    assert [member["name"] == "OFCL" for member in members] == ([True] if writer in OFFICIAL_WRITERS else [False] * 12)
    assert points_of(members[-1]) == POINTS[writer is files.nhc_advisory :]
    assert forecasts.starts_like_forecast(gzip.compress(data)) and "WARNING" not in caplog.text


@pytest.mark.parametrize("writer", [writer for writer in WRITERS if writer is not files.bufr])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_has_saved_gives_the_same(writer, encoding):
    data = written(writer, CYCLE, POINTS)
    saved = "\r\n".join(["", *data.decode().splitlines(), "", ""]).encode(encoding)
    assert members_of(read(saved)[0]) == members_of(read(data)[0])


def test_weather_labs_table_as_a_spreadsheet_saves_it():
    data = written(files.weather_lab_table, CYCLE, POINTS)
    assert members_of(read(data.replace(b",", b";").replace(b".", b","))[0]) == members_of(read(data)[0])
    with pytest.raises(UnusableForecast, match="'31/12/2020 18:00:00', is not a time such as"):
        read(data.replace(b"2020-12-31", b"31/12/2020"))


def test_jtwcs_machine_form_loses_no_line_in_silence(caplog):
    data = files.jtwc_machine(CYCLE, POINTS, past=[(-12, -14.0, 176.0, 50), (-6, -14.5, 177.0, 55), POINTS[0]])
    assert points_of(members_of(read(data.replace(b"T024 ", "T024\xa0".encode()))[-1])[0]) == POINTS
    with pytest.raises(UnusableForecast, match="line 6 has no readable position"):
        read(data.replace(b"T024 ", b"?024 "))
    assert [bool(item.cycles) for item in read(data[:-40])] == [True] and "its past track is left out" in caplog.text


def test_an_advisory_inside_a_saved_web_page():
    data = files.nhc_advisory(CYCLE, POINTS)
    page = b"<html>" + b"<p>Menu</p>\n" * 900 + b"<pre>\n" + data + b"</pre></html>"
    assert members_of(read(page)[0]) == members_of(read(data)[0])


@pytest.mark.parametrize(
    ("writer", "fields", "identifier"),
    [
        (files.nhc_advisory, {"identifier": "EP2120"}, "EP212020"),
        (files.jtwc_text, {"code": "07P"}, "SH072021"),
        (files.jtwc_machine, {"code": "05B"}, "IO052020"),
        (files.bufr, {"code": "26W"}, "WP262020"),
        (files.cxml, {"basin": "Southwest Pacific", "number": 9}, "SH092021"),
        (files.weather_lab_table, {"identifier": "sh072021"}, "SH072021"),
        (files.jma_report, {}, "JMA 2003"),
    ],
)
def test_a_storms_number_becomes_its_atcf_id(writer, fields, identifier):
    assert read(written(writer, CYCLE, POINTS, **fields))[0].message.id == identifier


@pytest.mark.parametrize(
    ("writer", "remarks"),
    [
        (files.nhc_advisory, {12: "...INLAND", 24: "...BECOMING EXTRATROPICAL", 96: "...POST-TROP/EXTRATROP"}),
        (files.jtwc_text, {24: "BECOMING EXTRATROPICAL", 96: "EXTRATROPICAL"}),
        (files.jtwc_machine, {24: "DISSIPATING AS A SIGNIFICANT TROPICAL CYCLONE OVER LAND", 96: "EXTRATROPICAL"}),
    ],
)
def test_remarks_give_the_stage(writer, remarks):
    (member,) = members_of(read(writer(CYCLE, POINTS, remarks=remarks))[0])
    assert member["channels"]["stage"][-3:] == ["tropical", "tropical", "extratropical"]


@pytest.mark.parametrize(
    ("writer", "field", "first", "second"),
    [
        (files.nhc_advisory, "identifier", "AL272020", "AL282020"),
        (files.jtwc_text, "code", "27L", "28L"),
        (files.jtwc_machine, "code", "27L", "28L"),
        (files.weather_lab_table, "identifier", "AL272020", "AL282020"),
        (files.weather_lab_deck, "code", "AL, 27", "AL, 28"),
        (files.bufr, "code", "27L", "28L"),
    ],
)
def test_one_file_may_hold_many_storms(writer, field, first, second, caplog):
    data = b"\n".join(written(writer, CYCLE, POINTS, **{field: value}) for value in (first, second))
    assert [item.message.id for item in read(data)] == ["AL272020", "AL282020"] and "WARNING" not in caplog.text


def test_bufr_members_may_vanish_and_come_back_and_unnamed_storms_are_counted(caplog):
    caplog.set_level("INFO")
    lost = [POINTS[0], (12, None, 0, 30), *POINTS[2:]]
    (item,) = read(b"JSXX02 ECEP\r\r\n" + files.bufr(CYCLE, [lost, POINTS]) + files.bufr(CYCLE, [POINTS], "70L"))
    assert [points_of(member) for member in members_of(item)] == [[POINTS[0], *POINTS[2:]], POINTS]
    assert "left out 1 of ECMWF's unnamed storms" in caplog.text


def test_bufr_names_its_extra(monkeypatch):
    monkeypatch.setattr("stormdepth.connectors.readers.source.find_spec", lambda module: None)
    with pytest.raises(UnusableForecast, match=r"pip install 'stormdepth\[bufr\]'"):
        read(files.bufr(CYCLE, [POINTS]))


def test_an_e_deck_is_left_out_even_inside_an_a_deck(caplog):
    caplog.set_level("INFO")
    rows = b"AL, 07, 2020123118, TR, OFCL,  12, 127N,  514W,  68,   25,   ,   0,\n" * 3
    with pytest.raises(NothingToScore, match="an e-deck, whose rows are probabilities and not tracks"):
        read(rows)
    (item,) = read(rows + written(files.weather_lab_deck, CYCLE, POINTS))
    assert len(members_of(item)) == 12 and "an e-deck" in caplog.text


def test_an_exercise_of_jma_is_left_out():
    with pytest.raises(NothingToScore, match="an exercise"):
        read(files.jma_report(CYCLE, POINTS, status="訓練"))


@pytest.mark.parametrize("writer", [files.cxml, files.jma_report])
def test_xml_entities_are_never_read(writer, tmp_path):
    (tmp_path / "secret").write_text("SECRET")
    declaration, body = written(writer, CYCLE, POINTS).split(b"\n", 1)
    for entity in (f'SYSTEM "{(tmp_path / "secret").as_uri()}"', '"inner"'):
        with pytest.raises(UnusableForecast, match="declares entities"):
            read(declaration + f"<!DOCTYPE x [<!ENTITY e {entity}>]>".encode() + body.replace(b"Dora", b"&e;"))


@pytest.mark.parametrize("writer", WRITERS)
def test_a_file_that_is_cut_off_says_so_and_gives_no_wrong_point(writer, caplog):
    data = written(writer, CYCLE, POINTS, size=2)
    # The cut falls inside the number of the last wind, where there is one.
    end = data.find(b"105") + 2 if writer is not files.bufr and b"105" in data else len(data) - 50
    try:
        points = {point for item in read(data[:end]) for member in members_of(item) for point in points_of(member)}
    except UnusableForecast as error:
        assert "cut off" in str(error)
    else:
        assert "cut off" in caplog.text and points == set(POINTS[:3])


@pytest.mark.parametrize("writer", WRITERS)
def test_random_damage_gives_a_message_or_valid_tracks(writer):
    data, chance, outcomes = written(writer, CYCLE, POINTS, size=2), random.Random(0), set()
    for _ in range(4 if writer is files.bufr else 150):
        damaged = bytearray(data)
        for _ in range(3):
            at = chance.randrange(12, len(data))
            damaged[at : at + 1] = chance.choice([b"", b"9", b"99999999999", b"-", b".", b"\xff", b"\n", b'"', b"\0"])
        try:
            items = [item for item in read(bytes(damaged)) if item.cycles]
        except Unusable as error:
            outcomes.add("refused")
            assert str(error).startswith("file") and len(str(error)) < 600
            continue
        for raw in (item.cycles.forecast(cycle) for item in items for cycle in item.cycles.times):
            outcomes.add("read")
            for member in json.loads(bytes(raw))["members"] if raw else ():
                assert member["times"] == sorted(set(member["times"])) and max(map(abs, member["lat"])) <= 90
    assert outcomes


def test_a_file_that_is_too_large_or_badly_packed_is_a_fault_of_forecasts(tmp_path, monkeypatch):
    data = written(files.weather_lab_table, CYCLE, POINTS, size=2000)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(data)[:-20])
    with pytest.raises(UnusableForecast, match="damaged gzip"):
        read_file(tmp_path / "cut.gz", WANTED)
    with pytest.raises(UnusableForecast, match="a Weather Lab table that is larger than the limit of 64 MiB"):
        read(data + b" " * limits.FORECAST_FILE_BYTES)


@pytest.mark.parametrize(
    ("name", "storms", "identifier", "cycle", "size", "member", "point"),
    [
        ("*gabrielle*", 1, "SH122023", "2023-02-08T12", 52, "EE01", (48, -26.0, 162.0, 67)),
        ("*all-storms*", 3, "AL132023", "2023-09-07T00", 52, "EE01", (48, 18.8, -55.6, 70)),
        ("z_tigge*", 1, "EP142014", "2014-09-05T12", 51, "EE01", (48, 26.2, -115.6, 31)),
        ("FNV3*.csv", 5, "AL082025", "2025-09-27T18", 50, "F007", (48, 28.32, -67.56, 118)),
        ("FNV3*.txt", 5, "AL082025", "2025-09-27T18", 50, "F007", (48, 28.3, -67.6, 118)),
        ("*.tcw", 1, "EP142026", "2026-09-12T00", 1, "OFCL", (48, 18.5, -133.3, 65)),
        ("jtwc*.txt", 1, "WP092026", "2026-07-06T12", 1, "OFCL", (48, 17.7, 131.9, 125)),
        ("nhc-al092020*", 1, "AL092020", "2020-08-02T00", 1, "OFCL", (48, 32.0, -80.0, 55)),
        ("nhc-al032004*", 1, "AL032004", "2004-08-13T12", 1, "OFCL", (24, 31.5, -80.0, 65)),
        ("jma*", 1, "JMA 1718", "2017-09-13T12", 1, "OFCL", (48, 29.0, 125.2, 90)),
    ],
)
def test_the_agencies_own_files(data, name, storms, identifier, cycle, size, member, point, caplog):
    (file,) = data.glob(f"forecast-formats/{name}")
    items = {item.message.id: item for item in read_file(file, WANTED) if item.cycles}
    members = {one["name"]: one for one in members_of(items[identifier])}
    assert (len(items), items[identifier].cycles.times, len(members)) == (storms, [to_seconds(cycle)], size)
    assert point in points_of(members[member], datetime.fromisoformat(f"{cycle}Z")) and "WARNING" not in caplog.text
    if positions := {"*gabrielle*": 1767, "FNV3*.csv": 4700, "FNV3*.txt": 4700}.get(name):
        assert sum(len(one["times"]) for item in items.values() for one in members_of(item)) == positions


def test_nhcs_own_e_deck(data):
    with pytest.raises(NothingToScore, match="an e-deck"):
        read_file(data / "forecast-formats/nhc-eal202023-excerpt.dat", WANTED)
