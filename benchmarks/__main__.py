"""``python -m benchmarks [names]`` runs the benchmarks and stores them in ``data/benchmarks``.

A row has the keys ``work``, ``baseline``, ``measured`` (a number), ``unit`` and ``target`` (text,
which may be empty). A row with a target may say whether it was ``met``.
"""

import argparse
import json
import os
import pkgutil
import platform
import re
from importlib import import_module
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from bmrlib.studies._runner import versions

HERE = Path(__file__).parent
RESULTS = HERE.parent / "data" / "benchmarks"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor()
    return f"{processor} ({platform.machine()}), {os.cpu_count()} cores, {platform.system()}"


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules([str(HERE)]) if module.name[0] != "_"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no benchmark is named {unknown[0]!r}. Choose from {', '.join(known)}.")
    for name in names:
        module = import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            rows = module.measure()
        stored = {"method": module.__doc__.strip(), "hardware": hardware(), "versions": versions()}
        stored["versions"] |= getattr(module, "VERSIONS", {})
        stored["rows"] = [row | {"measured": float(f"{row['measured']:.3g}")} for row in rows]
        text = json.dumps(stored, indent=1, ensure_ascii=False, default=lambda value: value.item())
        (RESULTS / f"{name}.json").write_text(text + "\n", encoding="utf-8")
        table = pd.DataFrame(stored["rows"]).fillna("").to_string(index=False)
        print(f"{name}\n{table}\n", flush=True)


if __name__ == "__main__":
    main()
