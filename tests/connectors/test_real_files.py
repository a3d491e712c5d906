import pytest

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages.codec import check
from stormdepth.connectors.readers import read_file

# A deck's id, group, name, and its fixes from the first tropical one on.
DECKS = {
    "bal012021": ("NA", "Ana", 8),
    "bal041856": ("NA", None, 1),
    "bal052023": ("NA", "Don", 37),
    "bal062018": ("NA", "Florence", 73),
    "bal092008": ("NA", "Ike", 62),
    "bal092021": ("NA", "Ida", 40),
    "bal202020": ("NA", "Teddy", 46),
    "bcp012015": ("EP", "Halola", 66),
    "bep102021": ("EP", "Ignacio", 11),
    "bio012020": ("NI", "Amphan", 24),
    "bsh112016": ("SP", "Winston", 75),
    "bsh112023": ("SI", "Freddy", 150),
    "bsh171990": ("SI", None, 36),
    "bwp042004": ("WP", None, 34),
    "bwp082019": ("WP", "Wipha", 19),
    "bwp231969": ("WP", None, 1),
    "bwp312013": ("WP", "Haiyan", 33),
    "bwp362018": ("WP", "Pabuk", 29),
    "bwp371971": ("WP", None, 1),
}


@pytest.mark.parametrize("deck", DECKS)
def test_a_deck_is_known_by_its_content(deck, data, tmp_path):
    (tmp_path / "storm").write_bytes((data / f"atcf/b-decks/{deck}.dat").read_bytes())
    (item,) = read_file(tmp_path / "storm")
    assert (item.message.id, item.message.group, item.message.name, len(item.message.lat)) == (
        deck[1:].upper(),
        *DECKS[deck],
    )


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("atcf/b-decks/bal892015.dat", "exercise"),
        ("atcf/b-decks/bwp992025.dat", "invest"),
        ("atcf/b-decks/bwp011953.dat", "empty"),
        ("atcf/a-decks/*", "forecasts"),
        ("tcvitals/*", "TC vitals"),
        ("currentstorms/*", "list of current storms"),
    ],
)
def test_what_is_no_track_is_refused(pattern, cause, data):
    files = list(data.glob(pattern))
    assert files
    for file in files:
        with pytest.raises(Unusable, match=cause):
            read_file(file)


def test_every_live_snapshot_is_its_folders_storm(data, caplog):
    files = list(data.glob("atcf/live/*/*.dat"))
    assert [read_file(file)[0].message.id for file in files] == [file.parent.name.upper() for file in files]
    assert len(files) == 172 and not caplog.text


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("hurdat2/atlantic-1851-2024.txt", 1991),
        ("hurdat2/pacific-1949-2024.txt", 1242),
        ("hurdat2/atlantic-2016-2018-old-format.txt", 50),
        ("ibtracs/ibtracs.ACTIVE.list.v04r00.csv", 3),
        ("ibtracs/ibtracs.ACTIVE.list.v04r01.csv", 6),
        ("ibtracs/ibtracs.SA.list.v04r00.csv", 1),  # the other two were never tropical
        ("treasury/yields-2000.csv", 251),
        ("treasury/yields-2017-2019.csv", 581),
        ("treasury/yields-2026.csv", 161),
    ],
)
def test_archives_are_read_whole_and_no_real_fix_is_taken_for_a_slip(name, count, data, caplog):
    items = read_file(data / name)
    assert len({item.message.id for item in items}) == count
    assert not any(curve.strays or curve.ignored for curve in (check(item.message) for item in items))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_an_export_of_ibtracs_agrees_with_hurdat2(data, atlantic):
    export = {item.message.name: item.message for item in read_file(data / "ibtracs/ibtracs-2023-reduced-columns.csv")}
    don = next(item.message for item in read_file(atlantic) if item.message.id == "AL052023")
    assert (export["Don"].group, export["Don"].times) == ("NA", don.times)
    assert export["Don"].lat == pytest.approx(don.lat, abs=0.11)
