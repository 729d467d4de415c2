"""Run studies on their cases, one process to a core, and save each study as a CSV file."""

import argparse
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import pandas as pd
from sections import RESULTS
from threadpoolctl import threadpool_limits

import mmc

Records = Iterator[dict[str, Any]]
Study = Callable[[str], Records]


def run(study: Study, case: str) -> pd.DataFrame:
    mmc.settings.progress = False
    with threadpool_limits(1):
        return pd.DataFrame({"section": case, **record} for record in study(case))


def main(cases_of: Mapping[Study, list[str]]) -> None:
    by_name = {study.__name__: study for study in cases_of}
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(by_name))
    parser.add_argument("--only", default="", help="redo the cases that match, and keep the rest")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name in arguments.studies or by_name:
            cases, path = cases_of[by_name[name]], RESULTS / f"{name}.csv"
            wanted = [case for case in cases if re.search(arguments.only, case)]
            tables = dict(zip(wanted, pool.map(partial(run, by_name[name]), wanted), strict=True))
            if len(wanted) < len(cases):
                kept = pd.read_csv(path, dtype={"section": str}).groupby("section")
                tables = dict(iter(kept)) | tables
            pd.concat(tables[case] for case in cases).round(4).to_csv(path, index=False)
