"""The storm of `files`, as other agencies, models and programs write it."""

import io
import json

import h5netcdf
import numpy as np
import pandas as pd

from .files import CSV, FIXES, rows

JMA = rows(
    "66666 2107  006 0009 2107 0 6                 MINA              20211001",
    lambda t, lat, lon: f"{t:%y%m%d%H} 002 3 {lat * 10:03.0f} {(lon + 360) * 10:.0f} 1000     035     00000 0000    #",
)
CMA = rows(
    "66666 0000    6 0009 2107 0 6 Mina                               20220410",
    lambda t, lat, lon: f"{t:%Y%m%d%H} 2 {lat * 10:3.0f} {(lon + 360) * 10:.0f} 1000      18",
)
HKO = rows(
    "\ufeffTropical Cyclone Best Track Data\n熱帶氣旋\n"
    "Tropical Cyclone Name/名,Year/年,Month/月,Day/日,Time (UTC)/時,Intensity/強,Latitude (0.01 degree N)/北,"
    "Longitude (0.01 degree E)/東,Estimated minimum central pressure (hPa)/壓,"
    "Estimated maximum surface winds (knot)/風,JMA Code/號,HKO Code/號",
    lambda t, lat, lon: f"MINA,2021,9,{t.day},{t.hour},TS,{lat * 100:.0f},{(lon + 360) * 100:.0f},1000,35,,0009",
)
BOM = rows(
    "Copyright notice, 2021\n\nNAME,DISTURBANCE_ID,TM,TYPE,CYC_TYPE,LAT,LON,CENTRAL_PRES,MAX_WIND_SPD,COMMENT\n"
    "Mina ,AU202122_09U,2021-09-11 18:00,T, 10, 12, -39, 1008, 9, ",
    lambda t, lat, lon: f"Mina ,AU202122_09U,{t:%Y-%m-%d %H:%M},T, 30, {lat}, {lon}, 1000, 18, ",
)
TEMPEST = rows(
    "start\t6\t2021\t9\t12\t0",
    lambda t, lat, lon: f"\t60\t36\t{lon + 360:f}\t{lat:f}\t1.0e+05\t1.8e+01\t2021\t9\t{t.day}\t{t.hour}",
)
TRACK = rows(
    "0\n0 0\nTRACK_NUM 1 ADD_FLD 1 3 &1\nTRACK_ID  9 START_TIME 2021091200\nPOINT_NUM  6",
    lambda t, lat, lon: f"{t:%Y%m%d%H} {lon + 360:f} {lat:f} 2.27e+00 & 2.85e+02 & 2.93e+01 & 3.9e+00 &",
)
STORM = "".join(
    f"{year:5},    9,2001-09-24 {3 * k:02}:00:00,    0,{k:5},    1,{lat},{lon + 360},1000.0, 18.0,45.7,0,0.0,58.2\n"
    for year in (0, 1)
    for k, (_, lat, lon) in enumerate(FIXES)
)


def _collection(*features):
    wrapped = [
        {"type": "Feature", "properties": facts, "geometry": {"type": kind, "coordinates": places}}
        for kind, places, facts in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": wrapped}, indent=1)


_PLACES = [[lon, lat] for _, lat, lon in FIXES]
_FACTS = [{"Name": "MINA", "ISO_time": str(t), "Nature": " TS", "wind": 35, "pres": 1000} for t, _, _ in FIXES]
POINTS = _collection(("LineString", _PLACES, {}), *(("Point", *pair) for pair in zip(_PLACES, _FACTS, strict=True)))
SEGMENTS = _collection(*(("LineString", [*_PLACES, [-47, 17]][k : k + 2], _FACTS[k]) for k in range(6)))
LINE = _collection(
    ("LineString", _PLACES, {"name": "Mina", "basin": "Atlantic", "coordTimes": [str(t) for t, _, _ in FIXES]})
)


def netcdf(**changes):
    def letters(*texts, width=19):
        return np.array(texts, f"S{width}").view("S1").reshape(len(texts), width)

    times, lat, lon = zip(*FIXES, (FIXES[0][0].replace(hour=3), 12.7, -41), ("", -9999, -9999), strict=True)
    variables = {
        "numobs": np.array([7], "i2"),
        "sid": letters("2021255N13320"),
        "name": letters("MINA"),
        "iso_time": letters(*map(str, times))[None],
        "iflag": letters(*"OOOOOOP ")[None],
        "nature": letters(*["TS"] * 8)[None],
        "lat": np.array([lat], "f4"),
        "lon": np.array([lon], "f4"),
        "usa_wind": np.full((1, 8), -9999, "i2"),
        "wmo_wind": np.full((1, 8), 35, "i2"),
        "wmo_pres": np.full((1, 8), 1000, "i2"),
    } | changes
    with h5netcdf.File(file := io.BytesIO(), "w") as written:
        written.dimensions = {f"n{size}": size for size in (1, 8, 19)}
        for name, data in variables.items():
            if data is not None:
                written.create_variable(name, [f"n{size}" for size in data.shape], data=data)
    return file.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return file.getvalue()


FRAME = pd.read_csv(io.StringIO(CSV), parse_dates=["time"]).assign(wind=35, pressure=1000)
# By form: the content, and the id that it gives.
AGENCIES = {
    "JMA": (JMA.replace("\n", "\r\n"), "JMA-2107"),
    "CMA": (CMA + CMA.replace("Mina ", "Mina(-)1"), "CMA-2021-0009"),
    "HKO": (HKO, "HKO-2021-0009"),
    "BoM": (BOM, "AU202122_09U"),
    "TempestExtremes": (TEMPEST, "file:0"),
    "TempestExtremes, unstructured": (TEMPEST.replace("\t60\t36", "\t6036"), "file:0"),
    "TRACK": (TRACK, "9"),
    "netCDF": (netcdf(), "2021255N13320"),
    "points": (POINTS, "MINA"),
    "segments": (SEGMENTS, "MINA"),
    "line": (LINE, "Mina"),
    "Parquet": (FRAME.to_parquet(), "AL072021"),
    "Excel": (workbook(tracks=FRAME), "AL072021"),
}
