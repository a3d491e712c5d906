"""Each text format gives the right messages, and a bad row or file gives a warning or a refusal with its cause."""

import gzip
import zlib

import numpy as np
import pytest
from support.files import CSV, DECK, FORMS, HURDAT, LAT, LON, TIMES, read, saved

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unusable


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_storm_gives_the_same_message(form):
    (storm,) = read(FORMS[form])
    assert (storm.id, storm.group, storm.name, storm.times, storm.lat, storm.lon) == (
        "AL072021",
        "NA",
        "Mina",
        TIMES,
        LAT,
        LON,
    )


@pytest.mark.parametrize(("text", "line"), [(HURDAT, 5), (DECK, 4), (CSV, 4)])
@pytest.mark.parametrize(
    "damage",
    [lambda row: row[:17], lambda row: row.replace("13.6", "93.6").replace("136N", "936N"), lambda row: '"' + row[:9]],
)
def test_a_bad_row_is_skipped_and_the_other_rows_are_read(text, line, damage, caplog):
    lines = text.splitlines()
    lines[line - 1] = damage(lines[line - 1])
    assert read("\n".join(lines))[0].lat == LAT[:2] + LAT[3:]
    assert f"file:{line}: skipped the row" in caplog.text


def test_a_damaged_header_does_not_join_two_storms(caplog):
    storms = read(HURDAT + HURDAT.replace("AL07", "A?08").replace("202109", "202110") + HURDAT.replace("AL07", "AL09"))
    assert [(storm.id, len(storm.lat)) for storm in storms] == [("AL072021", 6), ("AL092021", 6)]
    assert "file:9: skipped 8 rows" in caplog.text


@pytest.mark.parametrize(
    ("written_id", "lon", "identifier", "group"),
    [
        ("CP012015", -160, "CP012015", "EP"),
        ("BB012024", 89, "IO012024", "NI"),
        ("SI242024", 134.9, "SH242024", "SI"),
        ("SP182025", 135, "SH182025", "SP"),
        ("SH112016", -170, "SH112016", "SP"),
        ("SL502010", -40, "SL502010", "SA"),
        ("mine", 150, "mine", "WP"),
    ],
)
def test_ids_and_groups(written_id, lon, identifier, group):
    rows = f"{written_id},WP,2020-01-01,9,{lon}\n{written_id},EP,2020-01-02,9,{lon + 1}\n"
    (storm,) = read("id,basin,time,lat,lon\n" + rows)
    assert (storm.id, storm.group) == (identifier, group)


def test_a_southern_season_is_named_for_its_end():
    assert read(DECK.replace("AL,", "SH,"))[0].id == "SH072022"


def test_storms_that_share_a_name_get_the_year_in_their_ids():
    text = CSV.replace("id,", "").replace("AL072021,", "")
    assert [storm.id for storm in read(text + text.replace("2021", "2015"))] == ["Mina-2015", "Mina-2021"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (DECK.replace("BEST", "OFCL"), "a-deck, which holds forecasts"),
        (DECK.replace("AL, 07", "AL, 97"), "an invest"),
        (DECK.replace("TS,", "LO,"), "no tropical or subtropical fix"),
        ("<html><h1>503</h1>\n1,2,3", "web page"),
        ("id,lat,lon\na,1,2\n", "no column named time"),
        ("id,time,lat\na,1,2\n", "no column named longitude"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "damaged gzip"),
        ('{"id": "a"}\n', "file:1: nothing in the file is usable.*none of them"),
        ("Date,a,b\n01/02/2020,1,2\n03/02/2020,1,2\n", "file:2: the date '01/02/2020' could have the day or the month"),
        ("Date,a,b\n13/02/2020,1,2\n02/14/2020,1,2\n", "has the day first, but '02/14/2020' on line 3"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unusable_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(Unusable, match=cause):
        read(content)


def test_a_gzip_bomb_is_refused():
    packer = zlib.compressobj(1, wbits=31)
    gzip_block = packer.compress(bytes(2**24)) + packer.flush()
    with pytest.raises(Unusable, match="unpacks to more than the limit of 512 MiB"):
        read(gzip_block * (limits.FILE_BYTES // 2**24 + 1))


def test_json_lines_as_python_and_people_write_them(caplog):
    lines = ['{"id": "NaN,]", "values": [1, NaN, "3",],}', "{oops", '{"id": 7, "values": [4]},']
    assert [(message.id, message.values) for message in read("\n".join(lines))] == [("NaN,]", [1, None, 3]), (7, [4])]
    assert "file:2: skipped the line" in caplog.text


@pytest.mark.parametrize(
    ("text", "ids", "times"),
    [
        ("1.5,2,-3\n4,,6000\n", ["file:0", "file:1"], None),
        ("1.5 2 -3\n4 nan 6e3\n", ["file:0", "file:1"], None),
        ("x,1.5,2,-3\ny,4,n/a,6000\n", ["x", "y"], None),
        ('curve,a,b,c,note\nx,1.5,2,(3),hello\ny,4,-,"6,000",\n', ["x", "y"], None),
        ("Date;10 Yr;1 Yr;3 Mo\n13.01.2020;-3;2;1,5\n02.03.2020;6 000;;4\n", ["2020-01-13", "2020-03-02"], None),
        ("id;a;b;c\nx;1,5;2;-3\ny;4,0;;6.000\n", ["x", "y"], None),
        (",0,1,2\n0,1.5,2,-3\n1,4,,6000\n", ["0", "1"], [0, 1, 2]),
        ("0,1,2\n1.5,2,-3\n4,,6000\n", ["file:0", "file:1"], [0, 1, 2]),
        ("station,400,410,450\nx,1.5,2,-3\ny,4,,6000\n", ["x", "y"], [400, 410, 450]),
        ('"V1","V2","V3"\n"x",1.5,2,-3\n"y",4,NA,6000\n', ["x", "y"], None),
        ("id,t,v\nx,0,1.5\ny,0,4\nx,5,-3\nx,1,2\ny,1,\ny,5,6000\n", ["x", "y"], [0, 1, 5]),
        ("x,0,1.5\nx,1,2\nx,5,-3\ny,0,4\ny,1,\ny,5,6000\n", ["x", "y"], [0, 1, 5]),
        ("level,time,site\n1.5,0,x\n2,1,x\n-3,5,x\n4,0,y\n,1,y\n6000,5,y\n", ["x", "y"], [0, 1, 5]),
    ],
)
def test_wide_and_long_tables(text, ids, times):
    messages = read(text)
    assert [message.id for message in messages] == ids
    assert [(message.values, message.times) for message in messages] == [
        ([1.5, 2, -3], times),
        ([4, None, 6000], times),
    ]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",id,t0,t1,t2", "{k},c{k},{k}.5,7,1"),
        ("Unnamed: 0,sample_id,t0,t1,t2", "{k},c{k},{k}.5,7,1"),
        ("X,station,V1,V2,V3,label", "{k},c{k},{k}.5,7,1,0"),
        ("Unnamed: 0,id,time,value,label", "9,c{k},0,{k}.5,1\n9,c{k},1,7,1\n9,c{k},2,1,1"),
    ],
)
def test_row_numbers_and_labels_are_never_samples(header, row, caplog):
    caplog.set_level("INFO")
    messages = read("\n".join([header, *(row.format(k=k) for k in range(6))]))
    assert [(message.id, message.values) for message in messages] == [(f"c{k}", [k + 0.5, 7, 1]) for k in range(6)]
    assert "file: read as a" in caplog.text


def test_a_column_of_notes_does_not_make_a_wide_table_long():
    messages = read("Date,a,b,note\n" + "".join(f"2020-01-1{k},{k},5,checked\n" for k in range(6)))
    assert [(message.id, message.values) for message in messages] == [(f"2020-01-1{k}", [k, 5]) for k in range(6)]


def test_a_long_table_may_have_numbers_for_ids():
    rows = "".join(f"{k},{100 + k // 3},{k % 3},{k}.5\n" for k in range(6))
    assert [(m.id, m.values) for m in read(",sensor,time,value\n" + rows)] == [
        ("100", [0.5, 1.5, 2.5]),
        ("101", [3.5, 4.5, 5.5]),
    ]


def test_only_a_status_known_not_to_be_tropical_trims_a_track():
    statuses = ["Tropical Wave", "Cat 1", "Depression", "Tropical Storm", "Low"]
    rows = "".join(f"{k},Laura,2020-08-2{k},{k},5,{status}\n" for k, status in enumerate(statuses))
    (storm,) = read("id,hurricane,date,lat,lon,status\n" + rows)
    assert (storm.id, storm.lat) == ("Laura", [1, 2, 3, 4])


def test_a_guess_at_a_tables_layout_is_logged(caplog):
    read("time,lat,lon\n2020-08-20,1,5\n")
    assert "read as one track" in caplog.text


def test_a_doubtful_date_is_settled_by_the_option():
    assert read("Date,a,b\n01/02/2020,1,2\n", dates="day-first")[0].id == "2020-02-01"


def test_several_value_columns_make_a_curve_or_an_outline():
    text = "id,t,x,y\na,0,0,0\na,1,1,0\na,2,1,2\n"
    assert (read(text)[0].points, read(text)[0].closed) == ([[0, 0], [1, 0], [1, 2]], None)
    assert read(text, geometry="outline")[0].closed


def test_npy():
    array = np.arange(20.0).reshape(2, 5, 2)
    assert read(saved(np.asfortranarray(array[..., 0].astype(">f4"))))[1].values == [10, 12, 14, 16, 18]
    assert read(saved(array))[1].points == read(saved(array.transpose(0, 2, 1)))[1].points == array[1].tolist()
    assert read(saved(array), geometry="track")[0].lon == [1, 3, 5, 7, 9]
    with pytest.raises(Unusable, match="pickled objects, which are never loaded"):
        read(saved(np.array([[1], [1, 2]], object)))
    with pytest.raises(Unusable, match="too short for its shape"):
        read(saved(array)[:-8])
