"""Distances to land, and the nearest town."""

import numpy as np
import pytest

from stormdepth.core.geography import land
from stormdepth.core.geography.land import kilometres_to_land
from stormdepth.core.geography.places import Gazetteer, Place, towns
from stormdepth.core.geometry.sphere import kilometres, unit_vectors

ISLANDS = {
    "Grand Bahama": (26.62, -78.4),
    "Bermuda": (32.3, -64.77),
    "Carriacou": (12.48, -61.45),
    "Guam": (13.45, 144.77),
    "Rodrigues": (-19.71, 63.42),
    "Taveuni, on the date line": (-16.85, -179.98),
}


@pytest.mark.parametrize("island", ISLANDS)
def test_a_small_island_is_land(island):
    lat, lon = ISLANDS[island]
    assert kilometres_to_land(np.array([[lat, lon], [lat, lon % 360]])).tolist() == [0, 0]


def test_the_distance_is_that_to_the_nearest_of_all_cells_of_land():
    edges, row_starts = land._grid()
    rows = np.repeat(np.arange(len(row_starts) - 1), np.diff(row_starts))[::2]
    runs = [(row, np.arange(*run)) for row, run in zip(rows, edges.reshape(-1, 2), strict=True)]
    cell = 180 / (len(row_starts) - 1)
    random = np.random.default_rng(0)
    points = np.vstack([random.uniform([-60, -180], [60, 180], (12, 2)), [[20, 179.99], [-5, -180], [89.9, 0]]])
    cells = np.vstack([np.column_stack([np.full(len(columns), row), columns])[::3] for row, columns in runs])
    cells = unit_vectors((cells + 0.5) * cell - [90, 180])
    expected = [kilometres(cells[(cells @ point).argmax()], point[None])[0] for point in unit_vectors(points)]
    assert kilometres_to_land(points) == pytest.approx(expected, abs=12)
    assert 0 in kilometres_to_land(points) and max(expected) > 1000


def test_a_limit_hides_only_what_is_beyond_it():
    points = np.array([[26.0, -85], [25, -45], [28.5, -81.4]])
    near, far, _ = kilometres_to_land(points)
    assert near < 300 < far
    assert kilometres_to_land(points, limit=300).tolist() == [near, np.inf, 0]
    assert kilometres_to_land(points, limit=0).tolist() == [np.inf, np.inf, 0]


@pytest.mark.parametrize(
    ("lat", "lon", "name"),
    [
        (27.8, -97.3, "Corpus Christi, Texas"),
        (32, -65, "Hamilton, Bermuda"),
        (11.2, 125.0, "Tacloban, Philippines"),
        (-18.2, -181.5, "Suva, Fiji"),
        (37.5, -25.7, "Ponta Delgada, Azores"),
    ],
)
def test_the_nearest_town(lat, lon, name):
    assert towns().nearest(lat, lon).place.full_name == name


def test_the_bearing_goes_from_the_place_and_crosses_the_date_line():
    offset = Gazetteer([Place("Buoy", 0, 179.5)]).nearest(0, -179.5)
    assert (round(offset.km), round(offset.bearing)) == (111, 90)


def test_the_search_by_cells_finds_the_place_that_a_search_of_all_places_finds():
    random = np.random.default_rng(0)
    positions, queries = (random.uniform([-90, -180], [90, 180], (count, 2)) for count in (2000, 300))
    gazetteer = Gazetteer([Place(str(index), lat, lon) for index, (lat, lon) in enumerate(positions)])
    expected = (unit_vectors(queries) @ unit_vectors(positions).T).argmax(axis=1)
    assert [int(gazetteer.nearest(*query).place.name) for query in queries] == expected.tolist()
