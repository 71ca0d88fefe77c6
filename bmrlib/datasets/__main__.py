"""``python -m bmrlib.datasets`` downloads the paper's two series from Yahoo Finance."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bmrlib.datasets._markets import FIRST_DAY, LAST_DAY, SYMBOLS, folders, paper_closes


class DownloadError(RuntimeError):
    """Yahoo did not deliver a whole series."""


def download(folder: Path) -> None:
    """Write both files into ``folder``, or leave it as it was."""
    histories = {f"{symbol}.csv": _history(f"^{symbol}") for symbol in SYMBOLS.values()}
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        for name, history in histories.items():
            history.to_csv(Path(staging, name), index_label="Date")
            try:
                paper_closes(Path(staging, name))
            except ValueError as error:
                raise DownloadError(f"Yahoo's reply is incomplete. {error}") from None
        for name in histories:
            Path(staging, name).replace(folder / name)


def _history(ticker: str) -> pd.DataFrame:
    try:
        import yfinance
        from yfinance.exceptions import YFRateLimitError
    except ImportError:
        raise DownloadError("The download needs yfinance: pip install yfinance") from None
    try:
        history = yfinance.Ticker(ticker).history(
            start=str(FIRST_DAY.date()),
            end=str((LAST_DAY + pd.Timedelta(days=1)).date()),  # the end is exclusive
            interval="1d",
            auto_adjust=False,
            actions=False,
            timeout=60,
        )
    except YFRateLimitError:
        raise DownloadError("Yahoo is limiting requests. Try again in an hour.") from None
    except Exception as error:  # yfinance passes on whatever its HTTP client raises
        raise DownloadError(f"The request for {ticker} failed: {error}") from error
    # yfinance logs most failures and returns an empty table.
    if history.empty:
        raise DownloadError(f"Yahoo sent no prices for {ticker}. Check the connection and retry.")
    return history.tz_localize(None)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the download as a command."""
    parser = argparse.ArgumentParser(
        prog="python -m bmrlib.datasets",
        description="Download the paper's NASDAQ and NYSE series from Yahoo Finance, for your own "
        "use, into $BMRLIB_MARKETS if it is set and into data/markets if not.",
    )
    parser.parse_args(arguments)
    folder = folders()[0]
    try:
        download(folder)
    except (DownloadError, OSError) as error:
        raise SystemExit(f"{error}\nThe files in {folder} were not changed.") from None
    print(f"Saved IXIC.csv and NYA.csv in {folder}. Yahoo does not allow passing them on.")


if __name__ == "__main__":
    main()
