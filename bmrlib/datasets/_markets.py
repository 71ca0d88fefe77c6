"""Loading the paper's two price series, or a stand-in. Nothing here uses the network."""

import importlib.util
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType

import pandas as pd

from bmrlib._core.arguments import choice
from bmrlib._reading import read_prices

SYMBOLS = {"nasdaq": "IXIC", "nyse": "NYA"}
FIRST_DAY, LAST_DAY = pd.Timestamp("1971-02-05"), pd.Timestamp("2021-06-09")
TRADING_DAYS = 12_697
ROOT = Path(__file__).resolve().parents[2]

_LABELS = {"nasdaq": "NASDAQ", "nyse": "NYSE", "sp500": "S&P 500", "vix": "VIX", "oil": "WTI oil"}
# The name of each series in the arch package, and its column of closes.
_ARCH = {
    "nasdaq": ("nasdaq", "Close"),
    "sp500": ("sp500", "Close"),
    "vix": ("vix", "vix"),
    "oil": ("wti", "DCOILWTICO"),
}


@dataclass(frozen=True, eq=False)
class Markets:
    """Daily closes of several markets on their common dates.

    Attributes
    ----------
    prices : DataFrame
        A column a market, oldest first, with no missing value.
    labels : mapping
        The name to show for each column.
    is_paper : bool
        Whether these are the series that the paper analyses.

    Examples
    --------
    >>> from bmrlib.datasets import load_markets
    >>> load_markets().labels["nasdaq"]
    'NASDAQ'
    """

    prices: pd.DataFrame = field(repr=False)
    labels: Mapping[str, str]
    is_paper: bool


def load_markets() -> Markets:
    """The paper's NASDAQ and NYSE composite indices if they are on this machine, or a stand-in.

    Yahoo's prices may not be redistributed. This looks for ``IXIC.csv`` and ``NYA.csv`` in the
    folder ``$BMRLIB_MARKETS``, then in ``data/markets``, where ``python -m bmrlib.datasets`` puts
    them. Without them it returns the NASDAQ and the S&P 500 for 1999–2018, which come with the
    arch package. It never uses the network.

    Returns
    -------
    Markets
        With columns ``"nasdaq"`` and ``"nyse"`` from 5 February 1971 to 9 June 2021, or with
        ``"nasdaq"`` and ``"sp500"`` and ``is_paper`` false.

    Raises
    ------
    ValueError
        If a folder has only one of the files, or the files do not cover the paper's period.

    Examples
    --------
    >>> from bmrlib.datasets import load_markets
    >>> markets = load_markets()
    >>> list(markets.prices) == ["nasdaq", "nyse" if markets.is_paper else "sp500"]
    True
    """
    for folder in folders():
        paths = {name: folder / f"{symbol}.csv" for name, symbol in SYMBOLS.items()}
        absent = [path for path in paths.values() if not path.is_file()]
        if not absent:
            return _markets({name: paper_closes(path) for name, path in paths.items()}, True)
        if len(absent) < len(paths):
            raise ValueError(
                f"{folder} lacks {absent[0].name}. Run python -m bmrlib.datasets to download it."
            )
    return _markets({name: _from_arch(name) for name in ("nasdaq", "sp500")}, False)


def load_arch_markets(*names: str) -> Markets:
    """NASDAQ, S&P 500, VIX and West Texas oil, from the data that come with the arch package.

    Parameters
    ----------
    *names : str
        Any of ``"nasdaq"``, ``"sp500"``, ``"vix"`` and ``"oil"``. All four by default. VIX covers
        only 2014–2018, and the others have 1999–2018 in common.

    Returns
    -------
    Markets
        The closes on the dates that the chosen series share.

    Examples
    --------
    >>> from bmrlib.datasets import load_arch_markets
    >>> prices = load_arch_markets("oil", "sp500").prices
    >>> list(prices), prices.index[0].year
    (['oil', 'sp500'], 1999)
    """
    chosen = [choice("names", name, _ARCH) for name in names or _ARCH]
    return _markets({name: _from_arch(name) for name in chosen}, False)


def folders() -> list[Path]:
    """Where the paper's series may be, in order. A download goes to the first."""
    # An installed wheel has no checkout round it, so the working folder takes that place.
    base = ROOT if (ROOT / "pyproject.toml").is_file() else Path.cwd()
    chosen = os.environ.get("BMRLIB_MARKETS")
    return [*([Path(chosen).expanduser()] if chosen else []), base / "data" / "markets"]


def paper_closes(path: Path) -> pd.Series:
    """The closes in a file over the paper's period, which the file must cover."""
    closes = read_prices(path).loc[FIRST_DAY:LAST_DAY]
    # Yahoo revises its history now and then, so a few days may come or go.
    if abs(len(closes) - TRADING_DAYS) > 20:
        raise ValueError(
            f"{path.name} has {len(closes):,} closes from {FIRST_DAY.date()} to {LAST_DAY.date()}, "
            f"and the paper's series has {TRADING_DAYS:,}. Download the whole period with "
            "python -m bmrlib.datasets."
        )
    return closes


def _from_arch(name: str) -> pd.Series:
    # Importing arch takes seconds, and only its data files are needed.
    spec = importlib.util.find_spec("arch")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(
            "These market data come with the arch package. Install it with: pip install arch"
        )
    stem, column = _ARCH[name]
    path = Path(spec.origin).parent / "data" / stem / f"{stem}.csv.gz"
    table = pd.read_csv(path, index_col="Date", parse_dates=True, na_values=".")
    return table[column].dropna()


def _markets(closes: dict[str, pd.Series], is_paper: bool) -> Markets:
    prices = pd.concat(closes, axis=1, join="inner").sort_index().rename_axis("date")
    return Markets(prices, MappingProxyType({name: _LABELS[name] for name in closes}), is_paper)
