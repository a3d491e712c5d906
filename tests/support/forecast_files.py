"""Write made-up forecasts in the formats that agencies publish.

Each writer takes the cycle as a datetime, and tracks whose points are (hours, latitude, longitude, wind in kt).
"""

from datetime import timedelta

import eccodes

KNOTS = 3.6 / 1.852


def _at(cycle, hours):
    return cycle + timedelta(hours=hours)


def _degrees(lat, lon, gap=" "):
    return f"{abs(lat):.1f}{'NS'[lat < 0]}{gap}{abs(lon):.1f}{'EW'[lon < 0]}"


def _tenths(lat, lon, gap=" "):
    return f"{abs(lat) * 10:03.0f}{'NS'[lat < 0]}{gap}{abs(lon) * 10:04.0f}{'EW'[lon < 0]}"


def nhc_advisory(cycle, points, identifier="AL072020", remarks=None):
    issued = _at(cycle, 3)
    (_, lat, lon, _), *ahead = points
    lines = [
        "HURRICANE DORA FORECAST/ADVISORY NUMBER   9",
        f"NWS NATIONAL HURRICANE CENTER MIAMI FL       {identifier}",
        f"{issued:%H%M UTC %a %b %d %Y}".upper(),
        f"REPEAT...CENTER LOCATED NEAR {_degrees(lat + 0.1, lon)} AT {issued:%d/%H%M}Z",
        f"AT {cycle:%d/%H%M}Z CENTER WAS LOCATED NEAR {_degrees(lat, lon, '  ')}",
    ]
    for hours, lat, lon, wind in ahead:
        remark = (remarks or {}).get(hours, "")
        lines.append(
            f"{'OUTLOOK' if hours > 72 else 'FORECAST'} VALID {_at(cycle, hours):%d/%H%M}Z {_degrees(lat, lon)}{remark}"
        )
        lines += [f"MAX WIND {wind:3} KT...GUSTS {wind + 15:3} KT.", " "]
    return "\n".join([*lines, f"OUTLOOK VALID {_at(cycle, 144):%d/%H%M}Z...DISSIPATED", "$$", ""]).encode()


def jtwc_text(cycle, points, code="07L", remarks=None):
    lines = [f"WTPN31 PGTW {_at(cycle, 3):%d%H%M}", f"1. TYPHOON {code} (DORA) WARNING NR 009"]
    for hours, lat, lon, wind in points:
        lines += [
            f"   {hours} HRS, VALID AT:" if hours else "   WARNING POSITION:",
            f"   {_at(cycle, hours):%d%H%M}Z --- {'' if hours else 'NEAR '}{_degrees(lat, lon)}",
            f"   MAX SUSTAINED WINDS - {wind:03} KT, GUSTS {wind + 15:03} KT",
            f"   {(remarks or {}).get(hours, 'REPEAT POSIT: 1.0N 1.0E')}",
        ]
    lines += [
        "REMARKS:",
        f"{_at(cycle, 3):%d%H%M}Z POSITION NEAR 2.0N 2.0E.",
        f"{_at(cycle, 3):%d%b%y}. TYPHOON".upper(),
    ]
    return "\r\n".join([*lines, "NNNN"]).encode()


def jtwc_machine(cycle, points, code="07L", remarks=None, past=()):
    heading, *text, _ = jtwc_text(cycle, points, code, remarks).decode().split("\r\n")
    lines = [heading, f"WARNING    ATCG MIL {code} NWP", f"{cycle:%Y%m%d%H} {code} DORA       009  01 295 09 SATL 030"]
    lines += [f"T{hours:03} {_tenths(lat, lon)} {wind:03} R034 090 NE QD" for hours, lat, lon, wind in points]
    rows = [
        f"{code[:2]}{_at(cycle, hours):%y%m%d%H} {_tenths(lat, lon, '')} {wind:3}" for hours, lat, lon, wind in past
    ]
    return "\r\n".join([*lines, "AMP", *text, "//", *rows, "NNNN"]).encode()


def jma_report(cycle, points, status="通常"):
    def local(hours):
        return f"{_at(cycle, hours + 9):%Y-%m-%dT%H:%M:%S}+09:00"

    infos = ""
    for hours, lat, lon, wind in points:
        tag = "BasePoint" if hours else "Coordinate"
        centre = f'<e:{tag} type="中心位置\uff08度分\uff09">+0100+00100/</e:{tag}>'
        centre += f'<e:{tag} type="中心位置\uff08度\uff09">{lat:+.1f}{lon:+.1f}/</e:{tag}>'
        infos += f"""<MeteorologicalInfo><DateTime>{local(hours)}</DateTime>
            <TyphoonNamePart><Name>DORA</Name><Number>2003</Number></TyphoonNamePart>
            <CenterPart>{f"<ProbabilityCircle>{centre}</ProbabilityCircle>" if hours else centre}</CenterPart>
            <WindPart><e:WindSpeed unit="ノット" type="最大瞬間風速">199</e:WindSpeed>
            <e:WindSpeed unit="m/s" type="最大風速">9</e:WindSpeed>
            <e:WindSpeed unit="ノット" type="最大風速">{wind}</e:WindSpeed></WindPart></MeteorologicalInfo>"""
    return f"""<?xml version="1.0" encoding="UTF-8"?>
        <Report xmlns="http://xml.kishou.go.jp/jmaxml1/" xmlns:e="http://xml.kishou.go.jp/jmaxml1/elementBasis1/">
        <Control><Status>{status}</Status></Control>
        <Head><ReportDateTime>{local(0.75)}</ReportDateTime><TargetDateTime>{local(0)}</TargetDateTime></Head>
        <Body>{infos}</Body></Report>""".encode()


def cxml(cycle, members, basin="North Atlantic", number=7):
    def data(kind, points, more=""):
        fixes = "".join(
            f"""<fix hour="{hours}"><validTime>{_at(cycle, hours):%Y-%m-%dT%H:%M:%SZ}</validTime>
            <latitude units="deg {"NS"[lat < 0]}">{abs(lat)}</latitude>
            <longitude units="deg {"EW"[lon < 0]}">{abs(lon)}</longitude>
            <cycloneData><maximumWind><speed units="m/s">{wind / KNOTS}</speed>
            <latitude units="deg N">1</latitude></maximumWind></cycloneData></fix>"""
            for hours, lat, lon, wind in points
        )
        return f"""<data origin="ecmf" type="{kind}" {more}><disturbance ID="x"><cycloneName>Dora</cycloneName>
            <cycloneNumber>{number}</cycloneNumber><basin>{basin}</basin>{fixes}</disturbance></data>"""

    ensemble = "".join(data("ensembleForecast", points, f'member="{k + 1}"') for k, points in enumerate(members))
    header = f"<header><baseTime>{cycle:%Y-%m-%dT%H:%M:%SZ}</baseTime></header>"
    return f'<?xml version="1.0"?>\n<cxml>{header}{data("analysis", members[0][:1])}{ensemble}</cxml>'.encode()


def weather_lab_table(cycle, members, identifier="AL072020"):
    lines = ["# A licence,", "# BEGIN DATA"]
    lines.append("init_time,track_id,sample,valid_time,lead_time,new,lat,lon,maximum_sustained_wind_speed_knots,radius")
    lines += [
        f"{cycle:%Y-%m-%d %H:%M:%S},{identifier},{k}.0,{_at(cycle, hours):%Y-%m-%d %H:%M:%S},,1,{lat},{lon},{wind},"
        for k, points in enumerate(members)
        for hours, lat, lon, wind in points
    ]
    return "\n".join([*lines, ""]).encode()


def weather_lab_deck(cycle, members, code="AL, 07"):
    lines = [
        f"{code}, {cycle:%Y%m%d%H}, 03, F{k:03}, {hours:3}, {_tenths(lat, lon, ', ')}, {wind:3}, 0, XX, {radius},"
        for k, points in enumerate(members)
        for hours, lat, lon, wind in points
        for radius in (34, 50)
    ]
    return "\n".join(["# A licence,", "# BEGIN DATA", *lines, ""]).encode()


def bufr(cycle, members, code="07L"):
    """Return one message. The members share their leads, and a latitude of None is a missing position."""
    message = eccodes.codes_bufr_new_from_samples("BUFR4")
    header = {
        "bufrHeaderCentre": 98,
        "masterTablesVersionNumber": 35,
        "numberOfSubsets": len(members),
        "compressedData": 1,
    }
    for key, value in header.items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_array(message, "inputDelayedDescriptorReplicationFactor", [len(members[0]) - 1])
    eccodes.codes_set(message, "unexpandedDescriptors", 316082)
    values = {"stormIdentifier": code, "longStormName": "      DORA", "ensembleForecastType": 4}
    for key, value in (
        values | {key: getattr(cycle, key) for key in ("year", "month", "day", "hour", "minute")}
    ).items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_array(message, "ensembleMemberNumber", list(range(1, len(members) + 1)))
    for step, points in enumerate(zip(*members, strict=True)):
        hours, lat, lon, wind = zip(*points, strict=True)
        if step:
            eccodes.codes_set(message, f"#{step}#timePeriod", hours[0])
        for key, column in {
            f"#{2 * step + 2}#latitude": [eccodes.CODES_MISSING_DOUBLE if one is None else one for one in lat],
            f"#{2 * step + 2}#longitude": lon,
            f"#{2 * step + 3}#latitude": [1] * len(lat),  # the place of the strongest wind
            f"#{step + 1}#windSpeedAt10M": [one / KNOTS for one in wind],
        }.items():
            eccodes.codes_set_array(message, key, [float(one) for one in column])
    eccodes.codes_set(message, "pack", 1)
    data = eccodes.codes_get_message(message)
    eccodes.codes_release(message)
    return data


OFFICIAL_WRITERS = (nhc_advisory, jtwc_text, jtwc_machine, jma_report)
ENSEMBLE_WRITERS = (cxml, weather_lab_table, weather_lab_deck, bufr)


def written(writer, cycle, points, size=12, **fields):
    """Return a file in any format. An ensemble's members are all alike."""
    return writer(cycle, points if writer in OFFICIAL_WRITERS else [points] * size, **fields)
