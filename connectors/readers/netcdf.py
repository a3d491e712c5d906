"""IBTrACS as netCDF-4, through h5netcdf. It is read as its CSV is."""

from collections.abc import Iterator

from .source import Hints, Item, Source
from .tables import read_sheet
from .tables.sheets import child_process


def recognises(source: Source) -> bool:
    return source.data.startswith(b"\x89HDF")


def read(source: Source) -> Iterator[Item]:
    source.need("a netCDF file", "netcdf", "h5netcdf", "h5py")
    ((source.layout, lines),) = child_process.sheets(source, "netcdf", "a netCDF file").items()
    source.of_storms, source.hints = True, Hints(invests=source.hints.invests)
    return read_sheet(source, child_process.as_sheet(lines[1:], header=child_process.decoded(lines[:1])[0][1]))
