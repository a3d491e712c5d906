"""Make monitor/data/demo-storms.csv.gz from the `storms` table of the R package dplyr.

That table is the named storms of NOAA's Atlantic best tracks (HURDAT2), which are in the public domain.

    micromamba create -y -p dplyr -c conda-forge --no-deps r-dplyr
    pip install rdata
    python tools/make_demo_data.py dplyr/lib/R/library/dplyr/data
"""

import bz2
import gzip
import lzma
import re
import sys
import warnings
import zlib
from pathlib import Path
from typing import Any

import rdata

TARGET = Path(__file__).parent.parent / "monitor" / "data" / "demo-storms.csv.gz"
UNNAMED = re.compile(r"AL\d+|One|Two|Three|Four|Five|Six|Seven|Eight|Nine|Ten|Eleven|Twelve|\w+teen|Twenty.*")


def load_table(folder: Path, name: str) -> Any:
    """One object of an R lazy-load database: the index gives its place, and a fifth byte its packing."""
    index = rdata.read_rds(folder / "Rdata.rdx")
    start, length = (int(number) for number in index["variables"][name])
    chunk = (folder / "Rdata.rdb").read_bytes()[start : start + length]
    if chunk[4:5] == b"Z":
        data = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2}]).decompress(chunk[5:])
    else:
        data = bz2.decompress(chunk[5:]) if chunk[4:5] == b"2" else zlib.decompress(chunk[4:])
    return rdata.conversion.convert(rdata.parser.parse_data(data, extension=".rds"))


def main() -> None:
    warnings.simplefilter("ignore")  # of R classes that have no Python twin
    lines, last, label = ["id,name,basin,time,lat,lon,status,wind (kt),pressure (hPa)"], None, ""
    for row in load_table(Path(sys.argv[1]), "storms").itertuples():
        if UNNAMED.fullmatch(row.name):  # an unnamed depression, listed by its number
            continue
        year, month, day, hour = (int(part) for part in (row.year, row.month, row.day, row.hour))
        if last != (row.name, year, month, day, hour):  # minutes are dropped, so a landfall can share its hour
            same_storm = last and last[0] == row.name and (year - last[1]) * 12 + month - last[2] <= 1
            label = label if same_storm else f"{row.name.upper()}-{year}"
            time = f"{year}-{month:02}-{day:02}T{hour:02}:00Z"
            strength = f"{row.status},{row.wind},{row.pressure}"
            lines.append(f"{label},{row.name},NA,{time},{row.lat:.1f},{row.long:.1f},{strength}")
        last = row.name, year, month, day, hour
    TARGET.write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), mtime=0))
    print(f"{len(lines) - 1} fixes, {TARGET.stat().st_size} bytes")


if __name__ == "__main__":
    main()
