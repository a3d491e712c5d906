"""Compare the storms that get high priority with the Atlantic names that the WMO has retired."""

# The World Meteorological Organization retires the name of a storm that was very deadly or costly.
_RETIRED_BY_YEAR = """
1990 Diana Klaus; 1991 Bob; 1992 Andrew; 1995 Luis Marilyn Opal Roxanne; 1996 Cesar Fran Hortense; 1998 Georges Mitch;
1999 Floyd Lenny; 2000 Keith; 2001 Allison Iris Michelle; 2002 Isidore Lili; 2003 Fabian Isabel Juan;
2004 Charley Frances Ivan Jeanne; 2005 Dennis Katrina Rita Stan Wilma; 2007 Dean Felix Noel; 2008 Gustav Ike Paloma;
2010 Igor Tomas; 2011 Irene; 2012 Sandy; 2013 Ingrid; 2015 Erika Joaquin; 2016 Matthew Otto;
2017 Harvey Irma Maria Nate; 2018 Florence Michael; 2019 Dorian; 2020 Laura Eta Iota; 2021 Ida; 2022 Fiona Ian;
2024 Beryl Helene Milton
"""
RETIRED = {f"{name} {year}" for year, *names in map(str.split, _RETIRED_BY_YEAR.split(";")) for name in names}


def title(life):
    return f"{life[-1]['name']} {life[-1]['id'][4:]}"


def first_high(lives):
    """Return the first high-priority score of each storm that has one."""
    firsts = {key: next((s for s in life if s["priority"] == "high"), None) for key, life in lives.items()}
    return {key: score for key, score in firsts.items() if score}


def retired_without_alert(lives):
    quiet = (life for life in lives.values() if not any(score["findings"] for score in life))
    return [title(life) for life in quiet if title(life) in RETIRED]


def _is_hurricane_near_land(score):
    return score["stage"] == "tropical" and (score["wind"] or 0) >= 64 and score["location"]["land_km"] <= 300


def rows(lives, over):
    """Return a row for each way to pick storms. `over` is the result of `storms.detectors`."""

    def where(holds):
        return [key for key, life in lives.items() if any(map(holds, life))]

    picks = {
        "All storms": list(lives),
        "Any alert": where(lambda score: score["findings"]),
        "Stall": where(lambda score: "stall" in score["findings"]),
        "Slowness alone": [key for key in lives if over["Slowness"][key]],
        "Strength": where(lambda score: "strength" in score["findings"]),
        "Wind alone": [key for key in lives if over["Wind"][key]],
        "Any hurricane within 300 km of land": where(_is_hurricane_near_land),
        "High priority": list(first_high(lives)),
    }
    seasons = len({key[4:] for key in lives})
    for name, keys in picks.items():
        retired = sum(title(lives[key]) in RETIRED for key in keys)
        yield name, len(keys), f"{len(keys) / seasons:.1f}", retired, f"{retired / len(keys):.0%}"
