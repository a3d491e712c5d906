"""Read IBTrACS in netCDF-4 format. A child process turns the file into a table, which is read like IBTrACS's CSV."""

from collections.abc import Iterator

from .source import Hints, Item, Source
from .tables import read_sheet
from .tables.sheets import child_process

FORMAT = "netCDF"


def recognises(source: Source) -> bool:
    """Return whether the file is HDF5, which is the container of netCDF-4."""
    return source.data.startswith(b"\x89HDF")


def read(source: Source) -> Iterator[Item]:
    """Return the storms. The layout is fixed, so the user's options for tables do not apply."""
    source.need("a netCDF file", "netcdf", "h5netcdf", "h5py")
    sheets = child_process.sheets(source, "netcdf", "a netCDF file")
    (lines,) = sheets.values()
    source.account.layout = "IBTrACS"
    source.of_storms = True
    source.hints = Hints(invests=source.hints.invests)
    _, header = child_process.decoded(lines[:1])[0]
    return read_sheet(source, child_process.as_sheet(lines[1:], header=header))
