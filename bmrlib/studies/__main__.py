"""``python -m bmrlib.studies`` computes the book's Monte Carlo results."""

import argparse
import sys
import warnings

from bmrlib._core.errors import DataWarning
from bmrlib.studies import catalogue, run, summarise


def main(arguments: list[str] | None = None) -> int:
    """Run the studies that the command line names. The result is 1 if any replicate failed."""
    known = catalogue()
    parser = argparse.ArgumentParser(
        prog="python -m bmrlib.studies",
        description="Compute the book's Monte Carlo results, resuming where the last run stopped.",
    )
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--folder", default="data/results", help="default: %(default)s")
    parser.add_argument("--workers", type=int, help="local processes (default: one a core)")
    parser.add_argument("--dask", metavar="ADDRESS", help="the scheduler of a Dask cluster")
    parser.add_argument("--fresh", action="store_true", help="delete their stored results first")
    options = parser.parse_intermixed_args(arguments)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"no study is named {unknown[0]!r}. Choose from {', '.join(known)}.")
    failures = 0
    for name in options.names or known:
        try:
            # Failures are listed below. A replicate still records its own warnings.
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                table = run(
                    known[name],
                    options.folder,
                    workers=options.workers,
                    dask=options.dask,
                    fresh=options.fresh,
                )
        except (ValueError, OSError, ImportError) as error:
            parser.exit(2, f"{name}: {error}\n")
        except KeyboardInterrupt:
            parser.exit(130, f"\n{name}: stopped. Run it again, without --fresh, to resume.\n")
        print(f"{name}\n{summarise(table).round(4).to_string()}\n")
        for row in table[table["failure"] != ""].itertuples():
            print(f"{name}, {row.cell}, replicate {row.replicate}: {row.failure}", file=sys.stderr)
            failures += 1
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
