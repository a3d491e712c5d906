"""The daemon's web pages and JSON routes, and the HTML report of a scan. All figures are drawn on the server."""
