"""No curve replaces another without a word, whether the two share an id or are one storm under two ids."""

import json

import numpy as np
import pytest
from support.files import read, saved
from test_identity import deck, fixes, sizes, table

from stormdepth.connectors.feeds.playback import last_words
from stormdepth.connectors.messages.codec import check
from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.repeats import clashes_between_files, warn_of_replaced_history, without_clashes
from stormdepth.connectors.readers.source import Source
from stormdepth.connectors.readers.storms.crossovers import without_crossovers


def items_of(files):
    sources = (
        Source(name, content if isinstance(content, bytes) else content.encode()) for name, content in files.items()
    )
    return [item for source in sources for item in read_source(source)]


def ids_of(files, policy=None):
    return [item.message.id for item in last_words(without_clashes(items_of(files), policy))]


def cycles(level, count=6):
    return "id,t,v\n" + "".join(f"{k},{at},{level + at * at % 5}\n" for k in (1, 2) for at in range(count))


def trips(day, lat=50):
    return table("vessel,time,lat,lon", ("V1", fixes(f"2030-05-0{day}", lat=lat)))


ARRAY = np.arange(8.0).reshape(2, 4)
CLASHES = {
    "days": ({"mon.csv": cycles(1), "tue.csv": cycles(2)}, ["mon:1", "mon:2", "tue:1", "tue:2"]),
    "folders": ({"a/x.csv": cycles(1), "b/x.csv": cycles(2)}, ["a/x:1", "a/x:2", "b/x:1", "b/x:2"]),
    "extensions": ({"x.csv": cycles(1), "x.txt": cycles(2)}, ["x.csv:1", "x.csv:2", "x.txt:1", "x.txt:2"]),
    "dots": ({"b.1.npy": saved(ARRAY), "b.2.npy": saved(-ARRAY)}, ["b.1:0", "b.1:1", "b.2:0", "b.2:1"]),
    "later trips": ({"mon.csv": trips(1), "fri.csv": trips(5)}, ["mon:V1", "fri:V1"]),
    "other ships": ({"a.csv": trips(1), "b.csv": trips(1, lat=50.2)}, ["a:V1", "b:V1"]),
}


@pytest.mark.parametrize("kind", CLASHES)
def test_different_curves_of_different_files_get_ids_of_their_own(kind, caplog):
    files, ids = CLASHES[kind]
    assert ids_of(files) == ids and caplog.text.count("is used for different curves") == 1
    assert len(clashes_between_files(items_of(files))) == 1
    assert len(ids_of(files, "replace")) == len(ids) / 2 and "this curve replaces" in caplog.text


def test_a_curve_that_has_grown_is_one_curve(caplog):
    caplog.set_level("INFO")
    assert ids_of({"early.csv": cycles(1), "late.csv": cycles(1, 9)}) == ["1", "2"]
    assert "this version replaces that of '1' on early.csv:2 (and 1 more like this)" in caplog.text
    assert "WARNING" not in caplog.text
    assert ids_of({"late.csv": cycles(1, 9), "early.csv": cycles(1)}) == ["1", "2"] and "WARNING" in caplog.text


def test_messages_replace_each_other_with_a_warning_unless_they_are_revisions(caplog):
    def lines(**fields):
        return {f"{k}.jsonl": json.dumps({"id": 1, "values": [k, 2, 3]} | fields) for k in range(2)}

    assert ids_of(lines(final=False)) == [1] and not caplog.text
    assert ids_of(lines()) == [1] and "give --repeated-ids keep" in caplog.text
    assert ids_of(lines(), "keep") == ["0:1", "1:1"]
    samples = "\n".join(json.dumps({"id": "press", "time": k % 3, "value": k}) for k in range(9))
    assert ids_of({"log": samples}) == ["press"] and "(and 5 more like this). If another field" in caplog.text


def test_a_curve_that_takes_the_place_of_a_reference_is_reported(caplog):
    history = items_of({"old.csv": cycles(1)})
    warn_of_replaced_history(history, history)
    assert not caplog.text
    warn_of_replaced_history(items_of({"new.csv": cycles(2)}), history)
    assert "'1' is also the id of another curve in --reference (and 1 more like this)" in caplog.text


@pytest.mark.parametrize("first_repeated", [0, 5, 7], ids=["a copy that goes on", "an overlap", "one shared fix"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_storm_that_goes_on_in_another_basin_keeps_all_its_fixes(first_repeated, order):
    whole = fixes("2030-07-01", 24, lat=11, lon=-79)
    decks = [("al", deck("AL02", whole[:8])), ("ep", deck("EP04", whole[first_repeated:]))][::order]
    (item,), notes = without_crossovers(items_of(dict(decks)))
    assert item.message == read(deck("AL02", whole))[0] == read("".join(text for _, text in decks))[0]
    assert notes == ["EP042030 is kept as AL022030, since it formed in NA"] and item.end == check(item.message).end


def test_bonnie_of_2022_is_one_storm(data):
    (item,), _ = without_crossovers(
        items_of({file.name: file.read_bytes() for file in (data / "atcf/crossover").iterdir()})
    )
    assert (item.message.id, item.message.group, len(item.message.lat)) == ("AL022022", "NA", 41)


def test_a_name_that_comes_again_within_days_somewhere_else(caplog):
    first = ("Pia", fixes("2030-09-01", 20, lon=-110))
    behind = table("name,time,lat,lon", first, ("Pia", fixes("2030-09-09", 20, lon=-103)))
    assert list(sizes(read(behind)).values()) == [20, 20] and sizes(read(behind, gap=float("inf"))) == {"Pia": 40}
    ahead = table("name,time,lat,lon", first, ("Pia", fixes("2030-09-09", 20, lat=25, lon=-132)))
    assert sizes(read(ahead)) == {"Pia": 40} and "one track across a gap of 78 hours and 1,2" in caplog.text
    assert len(read(ahead, gap=2 * 86400)) == 2
