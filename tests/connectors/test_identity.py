"""What makes one storm or one track: names, numbers, basins, stages and calendars."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from support.curves import Monitor, history
from support.files import HURDAT, read, read_and_again
from support.processes import cli, results

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages.codec import check, decode, encode
from stormdepth.connectors.readers.storms.tracks import stage_of
from stormdepth.core.times import to_seconds


def fixes(start, count=10, lat=12.0, lon=-40.0, step=360):
    first = datetime.fromisoformat(start)
    return [
        (first + timedelta(minutes=step * k), round(lat + 0.4 * k, 1), round(lon - 0.6 * k, 1)) for k in range(count)
    ]


def table(header, *tracks, by_time=False):
    """Each track is its leading cells and its fixes."""
    rows = [(t, f"{cells},{t},{lat},{lon}") for cells, part in tracks for t, lat, lon in part]
    return "\n".join([header, *(row for _, row in (sorted(rows) if by_time else rows))]) + "\n"


def sizes(messages):
    return {message.id: len(message.lat) for message in messages}


def deck(code, part, status="TS"):
    return "".join(
        f"{code[:2]}, {code[2:]}, {t:%Y%m%d%H},   , BEST,   0, {abs(lat) * 10:.0f}{'NS'[lat < 0]}, "
        f"{abs(lon) * 10:.0f}{'EW'[lon < 0]}, 35, 1000, {status},\n"
        for t, lat, lon in part
    )


@pytest.mark.parametrize(("title", "spellings"), [("name", ["EDNA"] * 3), ("Storm Name", ["Edna", "EDNA", "edna"])])
def test_a_name_that_is_used_twice_in_a_year(title, spellings):
    starts = "1961-09-01", "1962-06-10", "1962-07-20"
    text = table(f"{title},time,lat,lon", *zip(spellings, map(fixes, starts), strict=True))
    assert sizes(read_and_again(text)) == {f"{spellings[0]}-{end}": 10 for end in ("1961", *starts[1:])}


@pytest.mark.process
def test_a_name_that_is_used_in_two_files(tmp_path):
    for year in (1961, 1965):
        (tmp_path / f"{year}.csv").write_text(table("name,time,lat,lon", ("Edna", fixes(f"{year}-09-01"))))
    files = sorted(tmp_path.iterdir())
    assert [score["id"] for score in results("scan", *files)] == ["Edna-1961", "Edna-1965"]
    assert results("replay", files[1], "--reference", files[0])[0]["reference_size"] == 2


def test_a_storm_that_revives_or_a_buoy_that_is_silent_for_a_while_stays_one():
    assert (
        len(
            read(table("name,time,lat,lon", ("Ivy", fixes("2004-09-02", 50)), ("Ivy", fixes("2004-09-22", 8, 28, -80))))
        )
        == 1
    )
    assert len(read(table("id,time,lat,lon", ("b", fixes("2004-01-02", 90)), ("b", fixes("2004-02-25", 90))))) == 1


@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize(
    "nameless",
    [("UNNAMED", "UNNAMED", ""), ("Not named", "Not named", "Not named"), ("NONAME", "-", ""), ("Sin nombre",) * 3],
)
def test_storms_with_no_name(nameless, by_time):
    parts = fixes("2001-06-10"), fixes("2001-06-11", lon=-75), fixes("2001-06-20")
    text = table(
        "name,time,lat,lon", *zip(nameless, parts, strict=True), ("Alpha", fixes("2001-07-15")), by_time=by_time
    )
    messages = read_and_again(text)
    assert list(sizes(messages).values()) == [10] * 4 and [one.name for one in messages].count(None) == 3


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("STORMNAME,STORMNUM,BASIN", "{name},{number},AL", ["AL202020", "AL092021"]),
        ("basin,storm_number,storm_name", "Atlantic,{number}.0,{name}", ["AL202020", "AL092021"]),
        ("CY,name", "{number},{name}", ["20", "9"]),
        ("name", "{name}", ["TEDDY", "IDA"]),
    ],
)
def test_a_storm_that_is_renamed_as_it_grows(header, cells, expected):
    teddy, ida = fixes("2020-09-10", 20), fixes("2021-08-26", 12)
    parts = [
        ("GENESIS039", 20, teddy[:2]),
        ("INVEST", 20, teddy[2:6]),
        ("TWENTY", 20, teddy[6:9]),
        ("TEDDY", 20, teddy[9:]),
        ("NINE", 9, ida[:2]),
        ("IDA", 9, ida[2:]),
    ]
    messages = read_and_again(
        table(f"{header},time,lat,lon", *((cells.format(name=a, number=b), part) for a, b, part in parts))
    )
    assert [(one.id, one.name, len(one.lat)) for one in messages] == list(
        zip(expected, ("Teddy", "Ida"), (20, 12), strict=True)
    )


@pytest.mark.parametrize("title", ["callsign", "id", "Tail Number", "operator"])
def test_an_id_that_is_used_again_after_a_long_gap(title):
    flights = [
        (name, fixes(f"2024-03-0{day} {hour}:00", 12, lat, step=5))
        for day in (1, 2, 3)
        for name, hour, lat in (("AB1", 10, 50), ("CD2", 14, 30))
    ]
    assert list(sizes(read_and_again(table(f"{title},timestamp,lat,lon", *flights))).values()) == [12] * 6


@pytest.mark.parametrize(
    "header",
    [
        "MMSI,BaseDateTime,LAT,LON",
        "individual-local-identifier,study-local-timestamp,location-lat,location-long",
        "boat,seen,Latitude,Longitude",
    ],
)
def test_other_words_for_an_id_and_a_time(header):
    names = ("999000001", "999000002") if "boat" not in header else ("Ada", "Bea")
    ships = [(name, fixes(f"2024-03-01 08:00:0{k}", 12, 29 + 5 * k, step=10)) for k, name in enumerate(names)]
    assert sizes(read_and_again(table(header, *ships, by_time=True))) == dict.fromkeys(names, 12)


@pytest.mark.parametrize("names", [("Ione", "Janet"), ("1", "2")])
def test_a_true_name_is_not_joined_to_the_track_that_follows_it(names):
    whole = fixes("1955-09-10", 12)
    assert len(read(table("name,time,lat,lon", (names[0], whole[:6]), (names[1], whole[6:])))) == 2


def test_two_storms_under_one_name_at_one_time():
    text = table("name,time,lat,lon", ("TD", fixes("2001-06-10")), ("TD", fixes("2001-06-10 03:00", lon=-80)))
    assert list(sizes(read(text)).values()) == [10, 10]


def test_a_trip_or_a_basin_is_part_of_the_id():
    trips = [(f"v,{k}", fixes(f"2024-03-01 1{k}:00", step=6)) for k in range(3)]
    assert sizes(read_and_again(table("vehicle_id,trip_id,time,lat,lon", *trips))) == {f"v/{k}": 10 for k in range(3)}
    storms = [("1,ATL", fixes("2020-08-01")), ("1,EPAC", fixes("2020-08-01", lon=-110))]
    assert [one.group for one in read_and_again(table("storm_id,basin,time,lat,lon", *storms))] == ["NA", "EP"]


def test_fixes_that_all_have_one_time_are_refused():
    text = "id,init_time,lead,lat,lon\n" + "".join(f"m,2020-08-01,{6 * k},{k},5\n" for k in range(12))
    with pytest.raises(Unusable, match="share their id and time"):
        read(text)
    assert read(text, time="lead")[0].times[:2] == [0, 6]


@pytest.mark.parametrize(
    "row", ["lat,NS,lon,EW\na,2020-01-01,15,S,40,W", "lat,lon,lon_hem,lat_hem\na,2020-01-01,15,40,w,s"]
)
def test_hemispheres_in_columns_of_their_own(row):
    assert [(one.lat, one.lon) for one in read(f"id,time,{row}")] == [([-15], [-40])]


def test_an_id_of_several_columns():
    parts = [
        (f"{member},{number}", fixes("2030-08-01", lat=10 + number + member / 2))
        for member in (1, 2)
        for number in (1, 2)
    ]
    assert list(sizes(read_and_again(table("member,track_id,time,lat,lon", *parts)))) == ["1/1", "2/1", "1/2", "2/2"]


@pytest.mark.parametrize(
    ("name", "codes"),
    [("bwp351997.dat", ["WP03"]), ("BWP351997.txt", ["WP95", "WP35"]), ("bwp351997.dat", ["WP35", "IO04"])],
)
def test_a_decks_name_beats_its_rows(name, codes, caplog):
    whole = fixes("1997-12-10", 12, 7, 140)
    text = "".join(deck(code, whole[k * 12 // len(codes) : (k + 1) * 12 // len(codes)]) for k, code in enumerate(codes))
    assert sizes(read(text, name)) == {"WP351997": 12} and "the file's name says WP351997" in caplog.text


@pytest.mark.process
def test_two_decks_with_one_number_and_no_telling_names_are_both_kept(tmp_path):
    for name, start in (("april", "1997-04-18"), ("december", "1997-12-10")):
        (tmp_path / name).write_text(deck("WP03", fixes(start, 12, 7, 140)))
    assert "also the id of a storm of another time" in cli("scan", *tmp_path.iterdir()).stderr
    assert len(results("scan", *tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("group", "words"),
    {
        "NA": ["North Atlantic", "atlantic", "N. Atlantic Ocean", "NATL", "al", ""],
        "EP": ["Eastern North Pacific", "East_Pacific", "Central Pacific", "EPAC"],
        "WP": ["Western Pacific", "Northwest Pacific", "WNP"],
        "NI": ["North Indian Ocean", "Bay of Bengal", "Arabian Sea"],
        "SI": ["South Indian", "South-West Indian Ocean"],
        "SP": ["Southern Pacific", "Southern Hemisphere"],
        "Lake Erie": ["Lake Erie"],
    }.items(),
)
def test_a_basin_in_words(group, words):
    text = table("id,basin,time,lat,lon", *((f"s{k},{word}", fixes("2020-01-05")) for k, word in enumerate(words)))
    assert [message.group for message in read(text)] == [group] * len(words)


def test_a_storm_south_of_the_equator_is_not_of_the_north_atlantic():
    assert (
        read(deck("AL50", fixes("2004-03-25", lat=-29)))[0].group == "SA" == read(HURDAT.replace("N,", "S,"))[0].group
    )


@pytest.mark.parametrize(
    ("stage", "words"),
    {
        "tropical": ["MD", "Monsoon Depression", "Tropical Low", "SuperT", "yellow"],
        "extratropical": ["Extra-tropical", "Ex-tropical cyclone"],
        "other": ["Low", "Remnant low", "non-tropical", "Dissipating"],
        None: ["unknown", "N/A"],
    }.items(),
)
def test_a_stage_in_words(stage, words):
    assert {stage_of(word) for word in words} == {stage}


def test_a_monsoon_depression_is_kept_whole():
    part = fixes("2019-08-05", lon=139)
    assert sizes(
        read(deck("IO01", fixes("2019-08-05", lon=70), "MD") + deck("WP10", part[:4], "MD") + deck("WP10", part[4:]))
    ) == {
        "IO012019": 10,
        "WP102019": 10,
    }


@pytest.mark.parametrize(("apart", "lon", "kept"), [(False, -79, ["AL162016", "NA"]), (True, -96, ["EP222016", "EP"])])
@pytest.mark.process
def test_a_storm_in_two_basins_archives_is_kept_where_it_formed(tmp_path, apart, lon, kept):
    decks = [deck(code, fixes("2016-11-20", lat=11, lon=lon)) for code in ("EP22", "AL16")]
    for at, text in enumerate(decks if apart else ["".join(decks)]):
        (tmp_path / str(at)).write_text(text)
    assert [[score["id"], score["group"]] for score in results("scan", *sorted(tmp_path.iterdir()))] == [kept]


@pytest.mark.parametrize("final", [True, False])
@pytest.mark.parametrize(("own", "name", "off"), [("2020214N12320", "Ida", 0), ("JMA-2009", None, 0.3)])
def test_a_storm_takes_the_place_of_its_copy_in_the_history(own, name, off, final):
    past = history(9, reference=True)
    today = past[4] | {"id": "AL092020", "name": "Ida", "reference": False, "final": final}
    copy = past[4] | {"id": own, "name": name, "lat": [lat + off for lat in today["lat"]]}
    others, with_copy, without = past[:4] + past[5:], Monitor(warm_up=3), Monitor(warm_up=3)
    score, expected = with_copy.send(*others, copy, today), without.send(*others, today)
    assert with_copy.members() == without.members() and score.p_value == expected.p_value
    assert own not in [analog.id for analog in score.analogs]
    assert Monitor(with_copy.stored, warm_up=3).members() == without.members()
    without.send(copy)  # as when the history is loaded later
    assert (own in without.members()) != final


def test_members_of_an_ensemble_are_not_copies():
    monitor, storm = Monitor(), history(1)[0]
    monitor.send(storm | {"reference": True}, storm | {"id": "member 2"})
    assert len(monitor.members()) == 2


@pytest.mark.parametrize("empty", [b"", b"\xef\xbb\xbf\r\n", b"id,time,lat,lon\n"])
@pytest.mark.process
def test_an_empty_file_among_others_costs_a_warning(tmp_path, empty):
    (tmp_path / "a.dat").write_text(deck("WP01", fixes("1953-06-01")))
    (tmp_path / "b.dat").write_bytes(empty)
    done = cli("replay", tmp_path / "a.dat", tmp_path / "b.dat")
    assert "WP011953" in done.stdout and f"warning: {tmp_path}/b.dat" in done.stderr
    with pytest.raises(Unusable, match="empty|no rows"):  # noqa: RUF043
        read(empty)


def model_days(month, day, count, lengths):
    for step in range(count):
        yield month, day, 6 * (step % 4)
        if step % 4 == 3:
            month, day = (month, day + 1) if day < lengths[month] else (month + 1, 1)


@pytest.mark.parametrize(
    ("header", "time"), [("year,month,day,hour", "{y},{m},{d},{h}"), ("time", "{y:04}-{m:02}-{d:02} {h:02}:00:00")]
)
@pytest.mark.parametrize(
    ("year", "lengths", "starts"),
    [
        (2051, {1: 30, 2: 30, 3: 30}, [(2, 27), (2, 29), (1, 29)]),
        (2051, {8: 30, 9: 30}, [(8, 28)]),
        (8, {2: 28, 3: 31}, [(2, 26)]),
    ],
    ids=["360 days", "360 days, in summer", "no leap days"],
)
def test_a_models_calendar(header, time, year, lengths, starts, caplog):
    rows = [
        f"{k},{time.format(y=year, m=m, d=d, h=h)},{-12 - at / 3:.1f},{75 - at / 2}"
        for k, start in enumerate(starts)
        for at, (m, d, h) in enumerate(model_days(*start, 20, lengths))
    ]
    messages = read_and_again("\n".join([f"track_id,{header},lat,lon", *rows]))
    assert [np.diff(check(one).samples.times).tolist() for one in messages] == [[21600] * 19] * len(starts)
    assert messages[0].times[0] == f"{year:04}-{starts[0][0]:02}-{starts[0][1]}T00:00:00Z" and "calendar" in caplog.text


def test_one_impossible_date_is_a_slip_and_not_a_calendar(caplog):
    (storm,) = read(table("id,time,lat,lon", ("a", fixes("2021-02-27"))).replace("02-28 06", "02-30 06"))
    assert to_seconds(storm.times[-1]) - to_seconds(storm.times[0]) == 9 * 21600 and "calendar" not in caplog.text


@pytest.mark.parametrize("times", [[*range(0, 60, 6), 150], [*range(10), 25], None])
def test_a_long_gap_in_a_track_with_no_dates_is_not_a_leap(times):
    gap = [] if times else [None] * 15
    lat, lon = [15 + 0.3 * k for k in range(10)], [-40 - 0.9 * k for k in range(10)]
    assert not decode(encode({"id": 1, "times": times, "lat": [*lat, *gap, 26], "lon": [*lon, *gap, -62]})).strays
    assert decode(encode({"id": 1, "lat": [*lat, 26], "lon": [*lon, -62]})).strays
