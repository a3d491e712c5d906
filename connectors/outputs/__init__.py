"""The formats in which results leave the program: Prometheus metrics, GeoJSON and KML."""
