"""One storm, in every form that a file can take."""

import gzip
import io
import json
import re
import shlex
from datetime import datetime

import numpy as np

from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.source import Hints, Source

TIMES = [f"2021-09-{day}T{hour}:00:00Z" for day in ("12", "13") for hour in ("00", "06", "18")]
LAT, LON = [12.5, 13.0, 13.6, 14.2, 15.0, 16.1], [-40.5, -41.5, -42.7, -43.9, -45.0, -45.8]
FIXES = [(datetime.fromisoformat(time), lat, lon) for time, lat, lon in zip(TIMES, LAT, LON, strict=True)]


def read_with_account(content, name="file", **hints):
    data = content.encode() if isinstance(content, str) else content
    source = Source(name, data, Hints(**hints))
    messages = [item.message for item in read_source(source)]
    assert "unexplained" not in source.account.row_counts().skipped  # Every test of a reader checks its account.
    return messages, source.account


def read(content, name="file", **hints):
    return read_with_account(content, name, **hints)[0]


def options_in(text):
    """The options that a message offers to paste, each set as hints."""
    offers = [shlex.split(found) for found in re.findall(r"--id (?:'[^']*'|\S+)(?: --\w+ (?:'[^']*'|[^\s;]+))+", text)]
    return [{name[2:]: value for name, value in zip(words[::2], words[1::2], strict=True)} for words in offers]


def read_and_again(content, name="file", **hints):
    """The messages, having checked that the options in the line on how it was read give the same."""
    messages, account = read_with_account(content, name, **hints)
    options = {flag.replace("-", "_"): value for flag, value in account.options.items()}
    assert read(content, name, **options | hints) == messages, options
    return messages


def rows(head, row):
    return "".join(f"{line}\n" for line in [*head.splitlines(), *(row(*fix) for fix in FIXES)])


HURDAT = rows(
    "AL072021,   MINA,  7,\n20210911, 1800,  , LO, 12.0N,  39.0W, 20",
    lambda t, lat, lon: f"{t:%Y%m%d, %H%M},  , TS, {lat}N,  {-lon}W,  35, -999,",
)
DECK = rows(
    "AL, 07, 2021091118,   , BEST,   0, 120N,  390W,  20, 1009, DB,",
    lambda t, lat, lon: (
        f"AL, 07, {t:%Y%m%d%H},   , BEST, 0, {lat * 10:.0f}N, {-lon * 10:.0f}W, 35, 1000, TS,{' 0,' * 16} MINA, M,"
    ),
)
CSV = rows("id,name,time,lat,lon", lambda t, lat, lon: f"AL072021,Mina,{t:%Y-%m-%d %H:%M},{lat},{lon}")
FORMS = {
    "hurdat2": HURDAT,
    "deck": DECK,
    "deck of padded, repeated rows": "".join(line * 2 for line in DECK.replace(" 0,", "\0,").splitlines(True)),
    "csv": CSV,
    "gzip": gzip.compress(HURDAT.encode()),
    "utf-16": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "european": rows(
        "Export of tracks\n\nStorm ID;Name;Date;Time;Latitude (°N);Longitude (°E)",
        lambda t, lat, lon: f"al072021;MINA;{t:%d/%m/%Y;%H:%M};{lat};{lon}".replace(".", ","),
    ).encode("cp1252"),
    "american": rows(
        "Name,ATCF_ID,DateTime,Lat,Long", lambda t, lat, lon: f"Mina,AL072021,{t:%m/%d/%y %I:%M %p},{lat}N,{-lon} W"
    ),
    "parts": rows(
        "id,name,year,month,day,hour,lat,lon",
        lambda t, lat, lon: f"AL072021,Mina,2021,9,{t.day},{t.hour},{lat},{lon + 360}",
    ),
    "clock": rows(
        "id,name,date,time,lat,Lon (W)", lambda t, lat, lon: f"AL072021,Mina,{t:%Y%m%d},{t.hour * 100},{lat},{-lon}"
    ),
    "tenths": rows(
        "id,name,dtg,lat (0.1 deg),lon (tenths)",
        lambda t, lat, lon: f"AL072021,Mina,{t:%Y%m%d%H}.0,{lat * 10:.0f},{lon * 10:.0f}",
    ),
    "serial": rows(
        "id,name,time,lat,lon", lambda t, lat, lon: f"AL072021,Mina,{t.timestamp() / 86400 + 25569},{lat},{lon}"
    ),
    "named month": rows(
        "id,name,time,lat,lon", lambda t, lat, lon: f'AL072021,Mina,"{t:%b %d, %Y %H:%M} UTC",{lat},{lon}'
    ),
    "ibtracs": rows(
        "SID,BASIN,NAME,ISO_TIME,NATURE,LAT,LON,TRACK_TYPE,IFLAG,USA_ATCF_ID\n"
        " , , , , ,degrees_north,degrees_east, , , \n"
        "S1,NA,MINA,2021-09-12 03:00:00,TS,12.7,-41,main,P__,AL072021\n"
        "S2,NA,MINA,2021-09-12 06:00:00,TS,19,-41,spur-merge,O__,AL072021",
        lambda t, lat, lon: f"S1,NA,MINA,{t:%Y-%m-%d %H:%M:%S},TS,{lat},{lon},main,O__,AL072021",
    ),
    "json": json.dumps(
        [{"id": "AL072021", "group": "NA", "name": "Mina", "times": TIMES, "lat": LAT, "lon": LON}], indent=1
    ),
}


def saved(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def _deck_row(cycle, technique, time, lat, lon, wind, status):
    hours = round((datetime.fromisoformat(time) - datetime.fromisoformat(cycle)).total_seconds() / 3600)
    position = f"{lat * 10:.0f}N, {-lon * 10:.0f}W"
    return (
        f"AL, 07, {datetime.fromisoformat(cycle):%Y%m%d%H}, {technique}, {hours:3}, {position}, {wind}, 1000, {status},"
    )


def b_deck(message):
    fixes = zip(message["times"], message["lat"], message["lon"], strict=True)
    return "".join(f"{_deck_row(time, '  , BEST', time, lat, lon, 50, 'TS')}\n" for time, lat, lon in fixes)


def a_deck(message):
    """One cycle, with each row repeated for two radii of wind."""
    return "".join(
        f"{_deck_row(message['forecast']['issued'], '03, ' + member['name'], *fix, 'XX')} {radius}, NEQ,\n"
        for member in message["forecast"]["members"]
        for fix in zip(member["times"], member["lat"], member["lon"], member["channels"]["wind"], strict=True)
        for radius in (34, 50)
    )
