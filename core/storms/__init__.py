"""The meteorology: basins, storm ids, subtracks, manoeuvres and precedents."""
