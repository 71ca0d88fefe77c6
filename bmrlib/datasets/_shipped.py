"""The files that come with the package."""

from pathlib import Path

import pandas as pd

from bmrlib._core.arguments import choice

_HERE = Path(__file__).resolve().parent
# A wheel holds the repository's data folder here. An editable install reads it where it is.
DATA = _HERE / "data" if (_HERE / "data").is_dir() else _HERE.parents[1] / "data"


def _tables() -> dict[str, Path]:
    return {
        file.stem: file for part in ("records", "rivers") for file in DATA.glob(f"{part}/*.csv")
    }


def load(name: str) -> pd.DataFrame:
    """An example record, or the positions of its stations.

    Parameters
    ----------
    name : str
        - ``"ocmulgee"``, ``"fox"``: floods (1000 ft³/s) at two gauges on each river, from Gumbel
          and Goldstein (1964) and Gumbel and Mustafi (1967).
        - ``"sea_levels"``: sea level (m) at Dover and Harwich, from Coles and Tawn (1990).
        - ``"dutch_gusts"``: wind gusts (0.1 m/s) at 35 Dutch weather stations.
        - ``"us_heat"``: summer temperature (°F) at 424 stations of NOAA's US Historical
          Climatology Network.
        - ``"irish_wind"``: daily mean wind (knots) at 12 stations of the Irish Meteorological
          Service, 1961–78, from Haslett and Raftery (1989).
        - ``"dutch_gusts_stations"``, ``"us_heat_stations"``, ``"irish_wind_stations"``: their
          longitudes and latitudes.
        - ``"newlyn"``: concurrent wave and surge heights (m) off Cornwall, from Coles (2001).

        The rivers and sea levels are as tabulated in the R package evd, the Irish wind as in gstat,
        Newlyn as in texmex, and the others as in SpatialExtremes.

    Returns
    -------
    DataFrame
        Annual maxima, a row a year and a column a station, with NaN in the gaps. The Irish wind has
        a row a day, Newlyn's rows are numbered, and positions have a row a station.

    Examples
    --------
    >>> levels = datasets.load("sea_levels")
    >>> list(levels), len(levels), len(levels.dropna())
    (['dover', 'harwich'], 81, 45)
    """
    tables = _tables()
    table = pd.read_csv(tables[choice("name", name, sorted(tables))], index_col=0)
    if table.index.name == "date":
        table.index = pd.to_datetime(table.index)
    return table.astype(dict.fromkeys(table.select_dtypes("number"), float))


def path(name: str) -> Path:
    """Where a file that comes with the package is.

    Parameters
    ----------
    name : str
        Any name that :func:`load` takes, or ``"printed_tables"`` for the paper's two tables, each
        a CSV file. Or ``"results"`` or ``"benchmarks"``, the folders of the book's stored studies
        and timings.

    Examples
    --------
    >>> bmr.read_table(datasets.path("fox")).shape
    (33, 2)
    """
    paths = _tables() | {"printed_tables": DATA / "printed_tables.csv"}
    paths |= {folder: DATA / folder for folder in ("results", "benchmarks")}
    return paths[choice("name", name, sorted(paths))]
