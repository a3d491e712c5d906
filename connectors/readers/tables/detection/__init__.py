"""The middle steps of the table reader: from a sheet to a `Table`, and from the table to its `Layout`.

Detection looks at the table's first rows, which are called its sample. It trusts the user's options first, then the
columns' titles, and then the numbers themselves. If two layouts remain plausible, the file is refused with the
options that would select each of them. Columns are identified by their index, counted from 0.

From a sheet to a table:

- `grid` defines `Table`, which holds the header and the sample and gives access to all the rows.
- `header` finds where the data start, and which row is the header.

From a table to a layout:

- `layout` defines the result, and translates between columns and the options --id, --time, --values and --ignore.
- `roles` collects what the options and the titles say about each column.
- `guess` is the entry point. It tries the layouts with a row for each sample: `fixes` and `long`.
- `orientation` chooses between the other two, `wide` and `columns`, or refuses the table.

The heuristics that those modules consult:

- `time_columns` finds the columns that give the time, and `clock` decides how to read their cells.
- `keys` finds the columns that identify a curve, by counting distinct values.
- `positions` recognises titles that give a position along a curve, such as "400 nm" or "Jan".
- `evidence` measures whether the numbers vary smoothly along the rows or down the columns.
"""
