"""The first step of the table reader: from a file's bytes to rows of text cells.

Every format becomes a `Sheet`, which yields its rows in blocks. Every cell is a string, whatever type it had in the
file, so the later steps treat all formats alike. A sheet does not know what its columns mean.

These modules read the formats:

- `text` reads delimited text, and `arrow` splits large blocks of it quickly.
- `parquet` reads Parquet.
- `excel` reads workbooks. `child_process` runs the script `unpack` to do so, and does the same for netCDF.
- `blocks` defines the `Sheet` and `Block` that they all return.

These modules interpret the text of a cell:

- `cells` reads numbers and labels, and `units` takes the unit off a cell such as "6.5 kW".
- `dates` reads dates and durations.
"""
