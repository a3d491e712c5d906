"""Each text format gives the right messages, and a bad row or file gives a warning or a refusal with its cause."""

import codecs
import gzip
import zlib

import numpy as np
import pytest
from support.files import CSV, DECK, FORMS, HURDAT, LAT, LON, TIMES, read, saved

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.readers.source import EmptyFile, Source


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


NAMES = ["José", "Zoë", "Ångström", "Álvaro", "São Tomé", "20 °C"]
NAMED_ROWS = "".join(f"{name},{k}.5,-2,30\n" for k, name in enumerate(NAMES))
NAMED_VALUES = [[k + 0.5, -2, 30] for k in range(len(NAMES))]


@pytest.mark.parametrize(
    "text",
    [
        "1",
        "12",
        "é",
        "°",
        "1,2\n3,4\n",
        "-1.5e-3;(2);#N/A;5%;$4;+-*/\n" * 200,
        "°C,µm,±\n1,2,3\n",
        "Ã,É,Å\n1,2,3\n",
        "台風,1,2\nΩ,3,4\n",
        "# encoding: cp1252\nJosé,1,2\n",
    ],
    ids=lambda text: ascii(text[:12]),
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_unicode_is_decoded_exactly_however_short_or_unlike_prose(text, encoding):
    assert Source("file", text.encode(encoding)).text == text


@pytest.mark.parametrize("text", ["é", "1°", "°C,µm,±\n1,2,3\n", "# encoding: utf-8\nZoë,5 €\n"], ids=ascii)
def test_short_windows_1252_is_decoded_exactly(text):
    assert Source("file", text.encode("cp1252")).text == text


@pytest.mark.parametrize(
    "content",
    [
        NAMED_ROWS.encode(),
        NAMED_ROWS.encode("utf-8-sig"),
        NAMED_ROWS.encode("cp1252"),
        codecs.BOM_UTF16_LE + NAMED_ROWS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16-le"),
        codecs.BOM_UTF16_BE + NAMED_ROWS.encode("utf-16-be"),
        NAMED_ROWS.encode("utf-16-le"),
        NAMED_ROWS.encode("utf-16-be"),
        NAMED_ROWS.encode("utf-32"),
    ],
    ids=[
        "UTF-8",
        "UTF-8 with a mark",
        "Windows-1252",
        "Excel's Unicode text",
        "big-endian UTF-16",
        "UTF-16 with no mark",
        "big-endian UTF-16 with no mark",
        "UTF-32",
    ],
)
def test_a_table_is_the_same_in_every_encoding(content):
    assert [(message.id, message.values) for message in read(content)] == list(zip(NAMES, NAMED_VALUES, strict=True))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_at_the_end_of_a_large_file_decides_its_encoding(encoding):
    text = "a,1.5,2.5\n" * 1_100_000 + "José,3,4\n"  # charset-normalizer treats files of over 10 MB differently.
    assert Source("file", text.encode(encoding)).text.endswith("\nJosé,3,4\n")


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8], ids=["no mark", "mark"])
def test_a_file_that_mixes_two_encodings_keeps_its_numbers(mark):
    content = mark + "1.5,-2,30,José\n".encode() + "4,5.25,6,Zoë\n".encode("cp1252")
    assert Source("file", content).text == "1.5,-2,30,JosÃ©\n4,5.25,6,Zoë\n"
    content = mark + "id,a,b,c\nJosé,1.5,-2,30\n".encode() + "Zoë,4,5.25,6\n".encode("cp1252")
    assert [message.values for message in read(content)] == [[1.5, -2, 30], [4, 5.25, 6]]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_no_mark_does_not_split_numbers_that_spaces_separate(encoding):
    assert [message.values for message in read("12 25 33\n41 52 66\n".encode(encoding))] == [[12, 25, 33], [41, 52, 66]]


def test_a_byte_that_windows_1252_lacks_costs_no_number():
    messages = read(b"id,a,b,c\nA\x8d,1.5,-2,30\nZo\xeb,4,5.25,6\n")
    assert [message.values for message in messages] == [[1.5, -2, 30], [4, 5.25, 6]] and messages[1].id == "Zoë"


def test_binary_data_is_refused_as_such():
    with pytest.raises(Unusable, match=r"^file: it is binary data"):
        read(bytes(range(256)) * 4)


@pytest.mark.parametrize("content", [codecs.BOM_UTF8, codecs.BOM_UTF16_LE, bytes(500)], ids=["UTF-8", "UTF-16", "NUL"])
def test_a_file_of_only_a_mark_or_padding_is_empty(content):
    with pytest.raises(EmptyFile):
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
