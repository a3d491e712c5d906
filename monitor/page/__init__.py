"""The daemon's pages and the report of a scan, drawn as SVG on the server."""
