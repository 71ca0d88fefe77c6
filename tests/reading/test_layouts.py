"""One made-up record, written as other services write theirs, and in random layouts."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr

DAYS = pd.date_range("1999-12-20", periods=50)
HOURS = pd.date_range("1999-12-30", periods=72, freq="h")
MINUTES = pd.date_range("1999-12-31 20:00", periods=60, freq="10min")
MONTHS = pd.date_range("1998-01-01", periods=36, freq="MS")
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def record(times, seed=0):
    values = pd.Series(np.random.default_rng(seed).gumbel(25, 5, len(times)).round(1), times)
    return values.mask(np.isin(np.arange(len(times)), [7, 20]))


def written(head, line, times, gap="", foot="", seed=0):
    """``line`` is a format of the time t and the value v, or a function of them."""
    spell = line if callable(line) else line.format
    rows = (spell(t=t, v=gap if np.isnan(v) else v) for t, v in record(times, seed).items())
    return "\n".join([*filter(None, [head]), *rows, foot])


def read(text, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = bmr.read_table(io.StringIO(text), **options)
    assert all(each.category is bmr.DataWarning for each in caught)
    return table, " ".join(str(each.message) for each in caught)


def assert_record(column, times, seed=0):
    assert list(column.index.tz_localize(None)) == list(times)
    np.testing.assert_array_equal(column, record(times, seed))


# The heading, a line, the times, the mark for a gap, and the name of the column that results.
LAYOUTS = {
    "Environment Canada, daily": (
        '"Longitude (x)","Station Name","Climate ID","Date/Time","Year","Month","Day",'
        '"Max Temp (°C)","Max Temp Flag"',
        '"-75.72","ELK, NORTH","6105976","{t:%Y-%m-%d","%Y","%m","%d}","{v}",""',
        *(DAYS, "", "Max Temp (°C)"),
    ),
    "Environment Canada, hourly": (
        "Climate ID,Date/Time (LST),Year,Month,Day,Time (LST),Wind",
        "610FC98,{t:%Y-%m-%d %H:%M,%Y,%m,%d,%H:%M},{v}",
        *(HOURS, "", "Wind"),
    ),
    "BoM": (
        "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount "
        "(millimetres),Period over which rainfall was measured (days),Quality",
        "IDCJAC0009,066062,{t:%Y,%m,%d},{v},1,Y",
        *(DAYS, "", "Rainfall amount (millimetres)"),
    ),
    "Met Office": (
        "Elkford\nLocation: 450900E 207200N, Lat 51.761 Lon -1.262, 63 metres amsl\n"
        "Estimated data is marked with a * after the value.\n"
        "Missing data (more than 2 days missing in month) is marked by  ---.\n"
        "   yyyy  mm   tmax    af   rain\n              degC  days     mm",
        lambda t, v: (
            f"   {t.year}  {t.month:2}    8.4    4   {v}"
            + ("*  Provisional" if t > MONTHS[30] else "")
        ),
        *(MONTHS, "---", "rain"),
    ),
    "ECA&D": (
        "A DATA SET, file created on 22-03-2024\nAuthor, A.B. and others, 2002. Daily data\n"
        "Int. J., 22, 1441-1453.\n\nFILE FORMAT (MISSING VALUE CODE IS -9999):\n\n"
        "01-06 STAID: Station identifier\n15-22 DATE : Date YYYYMMDD\n"
        "30-34 Q_RR : Quality code (0='valid'; 1='suspect'; 9='missing')\n\n"
        "STAID, SOUID,    DATE,   RR, Q_RR",
        lambda t, v: f"   162,{100522 + t.year % 2},{t:%Y%m%d},{v:>5},    0",
        *(DAYS, "-9999", "RR"),
    ),
    "GHCN, one station": (
        '"STATION","NAME","DATE","PRCP","PRCP_ATTRIBUTES"',
        '"USW00099999","ELK, NY US","{t:%Y-%m-%d}","{v}",",,W,2400"',
        *(DAYS, "", "PRCP"),
    ),
    "GRDC": (
        "# Title:  STATION DATA FILE\n# Field delimiter: ;\n# Latitude (DD):   48.123456\n"
        "#     YYYY-MM-DD - Date\n# Data lines: 50\n# DATA\nYYYY-MM-DD;hh:mm; Value",
        lambda t, v: f"{t:%Y-%m-%d};--:--;{v:11.3f}",
        *(DAYS, -999, "Value"),
    ),
    "NOAA tides": (
        "Date Time, Water Level, Sigma, O or I (for verified), F, Quality ",
        "{t:%Y-%m-%d %H:%M},{v},0.003,0,0,v",
        *(MINUTES, "", "Water Level"),
    ),
    "NOAA tides, from the page": (
        '"Date","Time (GMT)","Predicted (m)","Preliminary (m)","Verified (m)"',
        '"{t:%Y/%m/%d","%H:%M}","1.204","-","{v}"',
        *(HOURS, "-", "Verified (m)"),
    ),
    "SMHI, hourly": (
        "Stationsnamn;Stationsnummer;Mäthöjd\nÄlg;98210;10.0\n\nParameternamn;Enhet\nByvind;m/s\n\n"
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd;Latitud;Longitud\n"
        "1961-01-01 00:00:00;2020-12-31 23:59:59;44.0;59.3417;18.0549\n\n"
        "Datum;Tid (UTC);Byvind;Kvalitet;;Tidsutsnitt:",
        lambda t, v: f"{t:%Y-%m-%d;%H:%M:%S};{v};G" + ";;Kontrollerade data" * (t < HOURS[3]),
        *(HOURS, "", "Byvind"),
    ),
    "SMHI, daily": (
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd;Latitud;Longitud\n"
        "1961-01-01 00:00:00;2020-12-31 23:59:59;44.0;59.3417;18.0549\n\n"
        "Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Regn;Kvalitet;;Utsnitt:",
        lambda t, v: f"{t - DAY:%Y-%m-%d} 18:00:01;{t:%Y-%m-%d} 18:00:00;{t:%Y-%m-%d};{v};G",
        *(DAYS, "", "Regn"),
    ),
    "Météo-France": (
        "NUM_POSTE;NOM_USUEL;LAT;ALTI;AAAAMMJJHH;RR1;QRR1;FXI;HXI",
        "20121001;ELANS;42.918000;5;{t:%Y%m%d%H};{v};1;;",
        *(HOURS, "", "RR1"),
    ),
    "Météo-France, synoptic": (
        "numer_sta;date;ff;",
        "07005;{t:%Y%m%d%H%M%S};{v};",
        *(HOURS, "mq", "ff"),
    ),
    "Hub'Eau": (
        "code_station;date_obs_elab;resultat_obs_elab;date_prod",
        "K0000001;{t:%Y-%m-%d};{v};{t:%Y}-12-31T10:00:00Z",
        *(DAYS, "", "resultat_obs_elab"),
    ),
    "USGS, daily values": (
        '# 1 site, "as is\n#\nagency_cd\tsite_no\tdatetime\t1_00060_00003\t1_00060_00003_cd'
        "\n5s\t15s\t20d\t14n\t10s",
        "USGS\t00990100\t{t:%Y-%m-%d}\t{v}\tA:e",
        *(DAYS, "Ice", "1_00060_00003"),
    ),
    "PSMSL": (
        "",
        lambda t, v: f"  {t.year + (t.month - 0.5) / 12:.4f};{v:>6}; 0;000",
        *(MONTHS, "-99999", "column 2"),
    ),
    "UHSLC": ("", "{t.year},{t.month},{t.day},{t.hour},{v}", HOURS, "-32767", "column 5"),
    "ISD Lite": ("", "{t:%Y %m %d %H} {v:>6} -9999  10132", HOURS, "-9999", "column 5"),
    "CAMELS": ("", "00990100 {t:%Y %m %d} {v:>8} A", DAYS, "-999.00", "column 5"),
    "NDBC, old": ("YY MM DD hh WD WSPD", "{t:%y %m %d %H} 120 {v}", HOURS, "99.0", "WSPD"),
    "NDBC, recent": (
        "#YY  MM DD hh mm WSPD PTDY\n#yr  mo dy hr mn m/s   hPa",
        "{t:%Y %m %d %H %M} {v}   MM",
        *(MINUTES, "MM", "WSPD"),
    ),
    "DWD, ten minutes": (
        "STATIONS_ID;MESS_DATUM;  QN;FX_10;eor",
        "  3;{t:%Y%m%d%H%M};  3;{v};eor",
        *(MINUTES, "-999", "FX_10"),
    ),
    "DWD, monthly": (
        "STATIONS_ID;MESS_DATUM_BEGINN;MESS_DATUM_ENDE;MX_RS;eor",
        "  3;{t:%Y%m%d};{t:%Y%m}{t.days_in_month};{v};eor",
        *(MONTHS, "-999", "MX_RS"),
    ),
    "MeteoSwiss": ("stn;time;rre150d0", "ELK;{t:%Y%m%d};{v}", DAYS, "-", "rre150d0"),
    "FMI": (
        "Year,m,d,Time,Time zone,Gust (m/s)",
        "{t.year},{t.month},{t.day},{t:%H:%M},UTC,{v}",
        *(HOURS, "-", "Gust (m/s)"),
    ),
    "INMET": (
        "REGIAO:;S\nLATITUDE:;-30,05\nDATA DE FUNDACAO:;22/09/00\nData;Hora UTC;RAJADA (m/s);",
        lambda t, v: f"{t:%Y/%m/%d;%H%M} UTC;{str(v).replace('.', ',')};",
        *(HOURS, "-9999", "RAJADA (m/s)"),
    ),
    "Met Éireann": (
        "Station Name: ELK\nLatitude:53.428  ,Longitude: -6.241\n\nind:  -  Indicator\n\n"
        "date,ind,rain,ind,temp",
        "{t:%d-%b-%Y %H:%M},0,{v},0,4.5",
        *(HOURS, " ", "rain"),
    ),
    "Environment Agency": (
        "measure,dateTime,date,value,quality",
        "a-flow-m-86400,{t:%Y-%m-%dT09:00:00,%Y-%m-%d},{v},Good",
        *(DAYS, "", "value"),
    ),
    "Open-Meteo": (
        "latitude,longitude,elevation,timezone\n52.5,13.4,38.0,GMT\n\ntime,gust (km/h)",
        "{t:%Y-%m-%dT%H:%M},{v}",
        *(HOURS, "NaN", "gust (km/h)"),
    ),
    "Daymet": ("Tile: 11208\nyear,yday,prcp", "{t.year}.0,{t.day_of_year}.0,{v}", DAYS, "", "prcp"),
    "CIMIS": (
        "Stn Id,Date,Hour (PST),Jul,Wind",
        lambda t, v: f"2,{t.month}/{t.day}/{t.year},{t.hour + 1:02}00,{t.day_of_year},{v}",
        *(HOURS, "", "Wind"),
    ),
    "CDEC": (
        "STATION_ID,DURATION,DATE TIME,OBS DATE,VALUE,UNITS",
        "ELK,H,{t:%Y%m%d %H%M,%Y%m%d %H%M},{v},CFS",
        *(HOURS, "---", "VALUE"),
    ),
    "USCRN": (
        "WBANNO UTC_DATE UTC_TIME P_CALC",
        "03047 {t:%Y%m%d %H%M} {v}",
        *(MINUTES, "-9999.0", "P_CALC"),
    ),
    "airport reports": ("station,valid,gust", "ELK,{t:%Y-%m-%d %H:%M},{v}", HOURS, "M", "gust"),
    "ERDDAP": ("time,wspd\nUTC,m s-1", "{t:%Y-%m-%dT%H:%M:%SZ},{v}", HOURS, "NaN", "wspd"),
    "a logger": (
        '"TOA5","Elk","CR1000","1234"\n"TIMESTAMP","RECORD","WS_Max"\n"TS","RN","meters/second"\n'
        '"","","Max"',
        '"{t:%Y-%m-%d %H:%M:%S}",{t.hour},{v}',
        *(MINUTES, '"NAN"', "WS_Max"),
    ),
    "aligned, with empty cells": (
        "DATE         PRCP  SNOW",
        "{t:%Y-%m-%d} {v:>6}   0.0",
        *(DAYS, "", "PRCP"),
    ),
    "aligned, with spaces in a name": (
        "STATION_NAME         DATE     PRCP\n-------------------- -------- --------",
        "ELK POINT 2 NY US    {t:%Y%m%d} {v}",
        *(DAYS, "-9999", "PRCP"),
    ),
    "eHYD": (
        "Messstelle:;Elk\ngültig seit:;Höhe\n01.01.1976;194.00\nWerte:",
        "{t:%d.%m.%Y %H:%M:%S};{v}",
        *(DAYS, "", "column 2"),
    ),
    "USGS, monthly": ("year_nu\tmonth_nu\tmean_va", "{t:%Y\t%m}\t{v}", MONTHS, "", "mean_va"),
    "units that repeat a name": (
        "Date,Flow\ndate,cubic feet",
        "{t:%Y-%m-%d},{v}",
        DAYS,
        "",
        "Flow",
    ),
    "a spreadsheet's exponents": (
        "MESS_DATUM;R1",
        lambda t, v: f"{int(t.strftime('%Y%m%d%H')):.9E};{v}",
        *(HOURS, "", "R1"),
    ),
    "one name for date and time": ("datetime q", "{t:%Y-%m-%d %H:%M} {v}", HOURS, "NA", "q"),
    "units in words": ("obs,flow\n,cumecs", "{t:%d/%m/%Y},{v}", DAYS, "", "flow"),
    "a header after per cent signs": (
        "% Made up\n% year month level",
        "{t:%Y %m} {v}",
        *(MONTHS, "-99.99", "level"),
    ),
    "nanoseconds": ("when,level", lambda t, v: f"{t.value},{v}", HOURS, "", "level"),
    "a fill value": ("time,pr", "{t:%Y-%m-%d} 12:00:00,{v}", DAYS, "9.96921e+36", "pr"),
}


@pytest.mark.parametrize("service", LAYOUTS)
def test_the_layouts_of_other_services(service):
    head, line, times, gap, name = LAYOUTS[service]
    text = written(head, line, times, gap)
    assert_record(read(text)[0][name], times)
    assert_record(read(text, columns=name)[0][name], times)


def stacked(head, line, stations, shift=0 * DAY, interleaved=False):
    parts = [
        written("", line.replace("@", station), DAYS + i * shift, seed=i).splitlines()
        for i, station in enumerate(stations)
    ]
    rows = zip(*parts, strict=True) if interleaved else parts
    return "\n".join([head, *(row for each in rows for row in each), ""])


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize(
    ("head", "line", "stations"),
    [
        ("STATION,NAME,ELEVATION,DATE,PRCP", "@,Elk @,12.5,{t:%Y-%m-%d},{v}", ["USW1", "USW2"]),
        ("NUM_POSTE;AAAAMMJJ;RR", "@;{t:%Y%m%d};{v}", ["20121001", "20121002", "20121003"]),
        ("date,where,flow", "{t:%Y-%m-%d},@,{v}", ["Weir", "Bridge"]),
        ("year,month,day,gauge,flow", "{t:%Y,%m,%d},@,{v}", ["7", "12"]),
        ("", "USW1,{t:%Y%m%d},@,{v},,Z", ["TMAX", "PRCP"]),
    ],
)
def test_long_tables(head, line, stations, interleaved):
    text = stacked(head, line, stations, interleaved=interleaved)
    table, said = read(text)
    assert list(table) == stations
    assert "one under another" in said
    for seed, station in enumerate(stations):
        assert_record(table[station], DAYS, seed)
    assert_record(read(text, columns=stations[1])[0][stations[1]], DAYS, 1)


@pytest.mark.parametrize(("name", "shift"), [("site_no", 100 * DAY), ("where", -DAY / 24)])
def test_stations_with_no_time_in_common(name, shift):
    table, _ = read(stacked(f"{name},date,q", "@,{t:%Y-%m-%d %H:%M},{v}", ["A", "B"], shift))
    assert table.count().to_dict() == {"A": 48, "B": 48}


def test_long_tables_of_several_quantities():
    text = stacked("site,date,flow,stage", "@,{t:%Y-%m-%d},{v},{t.day}", ["A", "B"])
    assert list(read(text)[0]) == ["flow A", "flow B", "stage A", "stage B"]
    assert list(read(text, columns="flow")[0]) == ["A", "B"]
    assert_record(read(text, columns="Flow B")[0]["Flow B"], DAYS, 1)
    both = stacked("site,kind,date,v", "@,{t:%Y-%m-%d},{v}", ["A,rain", "A,wind", "B,rain"])
    assert_record(read(both)[0]["B rain"], DAYS, 2)
    with pytest.raises(ValueError, match=r"by column 'site'.*columns='flow'"):
        bmr.read_prices(io.StringIO(text), column="flow")
    with pytest.raises(ValueError, match="two different values"):
        read(text, station_column=False)


def test_numbers_that_may_be_stations_need_the_users_word():
    text = stacked("ID,PARAM,Date,Value", "05AA,@,{t:%Y/%m/%d},{v}", ["1", "2"])
    with pytest.raises(ValueError, match=r"station_column=\['PARAM'\]"):
        read(text)
    assert_record(read(text, station_column="param", columns="Value")[0]["2"], DAYS, 1)


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("date,gauge,q", lambda t, v: f"{t:%Y-%m-%d},{100 + t.day % 11},{v}"),
        ("date,quality,q", lambda t, v: f"{t:%Y-%m-%d},{'PA'[t.year % 2]},{v}"),
        ("date,volume,q", lambda t, v: f"{t:%Y-%m-%d},{1_500_000_000 + 3600 * t.day},{v}"),
        ("date,hour,q", lambda t, v: f"{t:%Y-%m-%d},{t.day % 24},{v}"),
    ],
)
def test_columns_that_are_neither_stations_nor_times(head, line):
    table, said = read(written(head, line, DAYS))
    assert_record(table["q"], DAYS)
    assert (middle := head.split(",")[1]) in table or middle in said


def test_numbers_that_only_resemble_dates_stay_numbers():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "rounded": 1000 * rng.integers(170, 220, 40),
            "volume": rng.integers(19_000_000, 21_000_000, 40),
            "people": np.sort(rng.integers(10**9, 2 * 10**9, 40)),
            "index": np.sort(rng.uniform(1800, 2100, 40)).round(2),
        }
    )
    np.testing.assert_array_equal(read(frame.to_csv(index=False))[0], frame)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{t:%y%m%d%H%M},{v}", "date_format="),
        ("{t:%d%m%Y%H},{v}", "date_format="),
        (
            lambda t, v: f"{t:%Y%m%d}{t.hour + 70 * (t == HOURS[5]):02},{v}",
            "Line 7 has '1999123075'",
        ),
    ],
)
def test_a_calendar_date_is_never_taken_for_unix_time(line, message):
    times = HOURS + pd.DateOffset(years=21 * isinstance(line, str))
    with pytest.raises(ValueError, match=message):
        read(written("date,q", line, times))


@pytest.mark.parametrize(
    "text",
    [
        "date,q\n1881,1\n1903-03,2\n1931-01-20,3\n1932-04-21,4\n",
        "date,q\n18810000,1\n19030300,2\n19310120,3\n19320421,4\n",
        "date,q\n1881-??-??,1\n1903-03-XX,2\n1931-01-20,3\n1932-04-21,4\n",
        "date,q\n00.00.1881,1\n00.03.1903,2\n20.01.1931,3\n21.04.1932,4\n",
        "year,month,day,q\n1881,,,1\n1903,3,0,2\n1931,1,20,3\n1932,4,21,4\n",
    ],
)
def test_an_unknown_day_or_month(text):
    table, said = read(text)
    assert list(table.index.strftime("%Y%m%d")) == ["18810101", "19030301", "19310120", "19320421"]
    assert "unknown day or month: 2" in said


def test_local_times_beside_their_zone():
    hours = pd.date_range("2020-10-31 12:00", periods=30, freq="h", tz="America/New_York")
    table, said = read(written("datetime,tz_cd,q", "{t:%Y-%m-%d %H:%M,%Z},{v}", hours))
    assert_record(table["q"], hours.tz_convert("Etc/GMT+5").tz_localize(None))
    assert "changed to EST" in said


def test_traces_and_the_users_marks_that_are_also_hours():
    table, said = read("date,rain\n2020-01-01,T\n2020-01-02,1.5\n2020-01-03,M\n")
    np.testing.assert_array_equal(table["rain"], [0, 1.5, np.nan])
    assert "'T' on line 2 was taken as a trace" in said
    text = written("year,month,day,hour,q", "{t:%Y,%m,%d},{t.hour},{v}", HOURS, "0")
    assert_record(read(text, missing=0)[0]["q"], HOURS)


def test_one_of_several_tables():
    first = written("Value weighted\n,Food", "{t:%Y%m%d},{v}", DAYS)
    text = first + written("Equally weighted\n,Food", "{t:%Y%m%d},{v}", DAYS, seed=1)
    with pytest.raises(ValueError, match=r"Line 53 has text in the middle.*header_line=2"):
        read(text)
    assert_record(read(text, header_line=2)[0]["Food"], DAYS)
    assert_record(read(text, header_line=54)[0]["Food"], DAYS, 1)


def random_layout(rng):
    """The text of a table in a layout chosen at random, and the table."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    step, fine = pick(("MS", ""), ("D", ""), ("h", "%H"), ("10min", "%H%M"))
    start = pd.Timestamp(rng.integers(1990, 2024), rng.integers(1, 13), rng.integers(1, 29))
    times = pd.date_range(start, periods=rng.integers(35, 120), freq=step)
    coarse, name = "%Y%m" if step == "MS" else "%Y%m%d", pick("date", "obs", "t_0")
    parts = dict(zip(("year", "month", "day", "hour", "minute"), "YmdHM", strict=True))
    per_second = pick(1, 10**3, 10**6, 10**9)
    labels = pick(
        {name: times.strftime("%Y-%m-%d" + " %H:%M" * bool(fine))},
        {name: times.strftime("%d.%m.%Y")} | ({"time": times.strftime("%H:%M")} if fine else {}),
        {name: times.strftime(coarse + fine)},
        {name: times.strftime(coarse)} | ({"hh": times.strftime(fine)} if fine else {}),
        {name: times.as_unit("s").asi8 * per_second},
        {k: times.strftime(f"%{v}") for k, v in parts.items() if v in coarse + fine},
    )
    values = pd.DataFrame(rng.gumbel(20, 3, (len(times), 2)).round(1), times, ["gust", "rain"])
    values = values.mask(rng.random(values.shape) < 0.05)
    delimiter = pick(",", ";", "\t", "|", " ")
    gap = pick("NA", "-999", "999.9", "-99.99", "9999", "M", *[""] * (delimiter != " "))
    frame = pd.DataFrame(labels, times).join(values.astype(str).where(values.notna(), gap))
    if pick(True, False):
        frame.insert(0, "stn", 260)
    lines = frame[:: pick(1, 1, -1)].to_csv(sep=delimiter, index=False).splitlines()
    mark = pick("", "", "# ", "#")
    units = delimiter.join({"gust": "m/s", "rain": "mm"}.get(column, "-") for column in frame)
    titles = pick([], ["Elk Point, 2 gauges"], ["# Made up", "#"], ["Height: 12.5", "Made up", ""])
    head = [*titles, mark + lines[0], *[mark + units] * pick(0, 1)]
    return "\n".join([*head, *lines[1:], *pick([], ["Source: made up"]), ""]), values


def test_tables_in_random_layouts_come_back():
    for seed in range(200):
        text, values = random_layout(np.random.default_rng(seed))
        table = read(text)[0].drop(columns="stn", errors="ignore")
        assert list(table) == list(values), text
        assert list(table.index.tz_localize(None)) == list(values.index), text
        np.testing.assert_array_equal(table, values, text)


@pytest.mark.parametrize("stray", ["", "NaN", "19991232"])
def test_a_stray_cell_among_compact_dates_is_refused(stray):
    text = written("stn,obs,q", "7,{t:%Y%m%d},{v}", DAYS).replace("19991223", stray)
    with pytest.raises(ValueError, match=f"Line 5 has '{stray}' where a date"):
        read(text)


def test_a_column_may_be_named_by_its_place():
    text = written("date,q,q", "{t:%Y-%m-%d},1,{v}", DAYS)
    with pytest.raises(ValueError, match="columns='column 2'"):
        read(text)
    assert_record(read(text, columns="column 3")[0]["column 3"], DAYS)


def test_a_station_in_two_spellings_is_one():
    text = stacked("site,date,q", "@,{t:%Y-%m-%d},{v}", ["Elk", "Fox"]).replace("Fox", "FOX.", 1)
    assert_record(read(text)[0]["FOX."], DAYS, 1)


def test_days_without_a_known_month_are_not_days_of_the_year():
    table, _ = read("year,luna,day,q\n2001,3,9,5\n2002,11,20,6\n")
    assert table["q"].to_dict() == {2001: 5, 2002: 6}
