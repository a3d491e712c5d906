"""Detection of a table's header, its layout and the role of each column."""
