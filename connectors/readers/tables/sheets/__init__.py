"""The ways in which a table is stored. Each gives its cells as text, block by block."""
