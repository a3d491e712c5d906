"""Stage, wind and pressure from every storm reader."""

import json

import pytest
from support.files import DECK, FORMS, HURDAT, rows

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.feeds.playback import Unrolled
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.source import Hints, Source


def items(text, **hints):
    return read_source(Source("file", text.encode(), Hints(**hints)))


def channels(text, **hints):
    return json.loads(encode(items(text, **hints)[0].message)).get("channels")


def table(titles, cells, units=""):
    return rows(f"id,time,lat,lon,{titles}\n{units}", lambda t, lat, lon: f"a,{t:%Y-%m-%d %H:%M},{lat},{lon},{cells}")


def test_the_agencies_formats():
    assert channels(HURDAT.replace("TS,", "SS,", 1).replace(" 35,", "-99,", 1)) == {
        "stage": ["subtropical"] + ["tropical"] * 5,
        "wind": [None] + [35] * 5,
    }
    deck = DECK.replace("161N, 458W, 35, 1000, TS", "161N, 458W, 0, 0, EX")
    assert channels(deck) == {
        "stage": ["tropical"] * 5 + ["extratropical"],
        "wind": [35] * 5 + [None],
        "pressure": [1000] * 5 + [None],
    }
    assert channels(FORMS["csv"]) is None


@pytest.mark.parametrize(
    ("titles", "cells", "units"),
    [
        ("wind,pressure", "100,950", ""),
        ("Max Wind (m/s),MSLP (Pa)", "51.44,95000", ""),
        ("vmax_kmh,slp", "185.2,95000", ""),
        ("Wind Speed [mph],Central Pressure (inHg)", "115.08,28.053", ""),
        ('"Wind (1-min, km/h)",min_pressure_mb', "185.2,950", ""),
        ("wind,pres", "51.44,95", ",,deg,deg,m s-1,kPa"),
        ("wind,pressure", "185.2 km/h,950 mb", ""),
        ("WMO_WIND,WMO_PRES,USA_WIND,USA_PRES,wind_direction", "85,950,100, ,270", ""),
    ],
)
def test_units_are_converted(titles, cells, units):
    assert channels(table(titles, cells, units)) == {"wind": [100] * 6, "pressure": [950] * 6}


def test_a_storm_keeps_to_one_agencys_winds():
    text = table("USA_WIND,WMO_WIND", ",50").replace(",,50", ",65,50", 2)
    assert channels(text) == {"wind": [50] * 6}


def test_a_doubtful_wind_is_said_and_costs_no_fix(caplog):
    caplog.set_level("INFO")
    assert channels(table("wind (Beaufort)", "9")) is None and "their unit is not kt" in caplog.text
    text = table("wind", "50").replace(",50\n", ",strong\n", 1).replace(",50\n", ",500\n", 1)
    assert channels(text) == {"wind": [None, None, 50, 50, 50, 50]}
    for said in (
        "file:2: left out the wind: it is not a number",
        "file:3: left out the wind: 500 is not",
        "'wind' in knots",
    ):
        assert said in caplog.text


def test_channels_never_make_a_track_too_large(monkeypatch, caplog):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 300)
    assert channels(DECK) is None and "left out the channels of AL072021" in caplog.text


def test_live_cuts_them_with_the_samples():
    cuts = [json.loads(encode(item.message)) for item in Unrolled(items(DECK))]
    assert [(len(one["channels"]["wind"]), len(one["channels"]["stage"])) for one in cuts] == [
        (k, k) for k in range(1, 7)
    ]


def test_an_invest_is_kept_whole_on_request_and_an_exercise_never():
    invest = DECK.replace("AL, 07", "AL, 97").replace("TS,", "LO,")
    assert channels(invest, invests=True)["stage"] == ["other"] * 7
    with pytest.raises(Unusable, match="--invests keeps those"):
        items(invest)
    with pytest.raises(Unusable, match="an exercise"):
        items(invest.replace("AL, 97", "AL, 87"), invests=True)
