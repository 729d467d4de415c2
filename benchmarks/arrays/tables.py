"""Write the saved results into the tables of docs/benchmarks-arrays.md.

python benchmarks/arrays/tables.py
"""

import re

import pandas as pd
import sets

PAGE = sets.ROOT / "docs" / "benchmarks-arrays.md"


def measured(table: str, metric: str) -> pd.DataFrame:
    rows = pd.read_csv(sets.RESULTS / f"{table}.csv")
    return rows.pivot(index="set", columns="method", values=metric)


def quoted(metric: str) -> pd.DataFrame:
    rows = pd.read_csv(sets.RESULTS / "quoted_from_paper.csv", index_col="set")
    return rows[rows.pop("metric") == metric]


def markdown(table: pd.DataFrame, mean_of: list[str], also: list[str] | None) -> str:
    """Lay out the sets in `mean_of`, their mean, and then the sets in `also`, or else all rows."""

    def line(title: str, values: pd.Series, style: str) -> str:
        cells = ["" if pd.isna(v) else v if isinstance(v, str) else style.format(v) for v in values]
        return "| " + " | ".join([title, *cells]) + " |"

    lines = [line("set", table.columns, ""), "|---" * (1 + table.shape[1]) + "|"]
    lines += [line(name, table.loc[name], "{:.2f}") for name in mean_of]
    if mean_of:
        lines.append(
            line(
                "**mean**",
                table.loc[mean_of].mean(numeric_only=True).reindex(table.columns),
                "**{:.3f}**",
            )
        )
    rest = table if also is None else table.loc[also]
    lines += [line(name, row, "{:.2f}") for name, row in rest.iterrows()]
    return "\n".join(lines)


def tables() -> dict[str, str]:
    made = {}
    for metric in ("f1", "ami"):
        paper, ours = quoted(metric), measured("protocol", metric)
        both = ours.join(paper.add_suffix(", paper"))
        columns = [
            name + suffix for name in ("MMC", "MMCv", "DMC", "DP") for suffix in ("", ", paper")
        ]
        columns.insert(1, "MMC, s = 2000")
        made[f"protocol {metric}"] = markdown(both[columns], sets.PAPER, list(sets.IMITATED))

        free = measured("label_free", metric)
        columns = ["MMC", "MMC hyperspheres", "MMC Voronoi", "DMC", "k-means", "GMM", "Ward"]
        free = free[[*columns, "spectral"]]
        made[f"label-free {metric}"] = markdown(free, sets.PAPER, [*sets.IMITATED, *sets.OTHER])

        peers = measured("tuned_peers", metric)[["DBSCAN", "HDBSCAN", "MBSCAN", "IDKC", "psKC"]]
        peers = peers.join(paper[["LGD", "SGL", "GLSHC"]].add_suffix(", quoted"))
        made[f"peers {metric}"] = markdown(peers, sets.PAPER, [])

    scores, counts = measured("label_free", "f1"), measured("label_free", "k")
    found = {
        "true k": measured("label_free", "true_k")["MMC without k"].astype(int).astype(str),
        "k found, by seed": counts["MMC without k"],
        "F1": scores["MMC without k"],
        "AMI": measured("label_free", "ami")["MMC without k"],
        "HDBSCAN, F1": scores["HDBSCAN"],
        "HDBSCAN(15), F1": scores["HDBSCAN 15"],
    }
    made["number of clusters"] = markdown(
        pd.DataFrame(found), sets.PAPER, sets.EVERY[len(sets.PAPER) :]
    )
    gaps = pd.read_csv(sets.RESULTS / "gaps.csv", index_col="set", dtype={"s": str, "draws": str})
    made["gaps"] = markdown(gaps, [], None)
    return made


if __name__ == "__main__":
    page = PAGE.read_text()
    for title, table in tables().items():
        mark = f"<!-- table: {title} -->\n"
        page = re.sub(rf"{mark}\n(\|.*\n)*", f"{mark}\n{table}\n", page)
    PAGE.write_text(page)
