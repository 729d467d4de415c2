"""Write the saved results into the tables of docs/benchmarks-tissue.md.

python benchmarks/tissue/tables.py
"""

import re

import pandas as pd
from sections import HELD_OUT, PATHS, RESULTS, ROOT, group_of

PAGE = ROOT / "docs" / "benchmarks-tissue.md"
BUILT_IN = ["mmc", "dmc", "kmeans", "gmm", "leiden"]


def results(*studies: str) -> pd.DataFrame:
    rows = [pd.read_csv(RESULTS / f"{study}.csv", dtype={"section": str}) for study in studies]
    return pd.concat(rows)


def by_section(rows: pd.DataFrame, score: str = "ari") -> pd.DataFrame:
    return rows.pivot_table(score, "section", "method", sort=False).loc[list(PATHS)]


def by_group(table: pd.DataFrame) -> pd.DataFrame:
    means = table.groupby(group_of, sort=False).mean()
    means.loc["all 20"] = table.mean()
    means.loc["6 held out"] = table.loc[HELD_OUT].mean()
    return means


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    cells = table.map(lambda value: value if isinstance(value, str) else f"{value:.{digits}f}")
    rows = [["", *cells.columns], ["---"] * (cells.shape[1] + 1), *cells.reset_index().to_numpy()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def tables() -> dict[str, str]:
    methods = results("methods")
    scores = by_section(results("methods", "voted_baselines", "banksy"))
    others = ["f1", "ami", "coherence"]
    number = results("number").groupby("section")[["true", "chosen", "ari"]].mean().loc[list(PATHS)]
    reliability = results("reliability").set_index("section")

    each = scores[[*BUILT_IN, "BANKSY 0.2", "BANKSY 0.8"]].assign(
        **{
            "mmc, k chosen": number["ari"],
            "k true": number["true"].map("{:.0f}".format),
            "k chosen": number["chosen"].map("{:.1f}".format),
        }
    )
    steadiness = pd.DataFrame(
        {
            "ARI between two seeds": reliability.pop("agreement"),
            "ARI, k chosen": number["ari"],
            "loss against the true k": scores["mmc"] - number["ari"],
        }
    )
    reliability.columns = ["least sure quarter", "second", "third", "surest quarter"]
    grid = results("protocol").groupby(["psi", "tau"])["f1"]
    grid = grid.agg(["max", "mean", "count"]).query("count == 5")
    best = {"best of 5 seeds": grid["max"].max(), "mean of 5 seeds": grid["mean"].max()}
    return {
        "means": markdown(by_group(scores).T),
        "other scores": markdown(methods.groupby("method")[others].mean().loc[BUILT_IN]),
        "sections": markdown(each, 2),
        "steadiness": markdown(by_group(steadiness).T),
        "confidence": markdown(by_group(reliability), 2),
        "combined": markdown(results("combined").groupby("section")["ari"].mean().to_frame("ARI")),
        "ablation": markdown(by_group(by_section(results("ablation"))).T),
        "protocol": markdown(pd.Series(best).to_frame("F1, tuned on true labels")),
    }


if __name__ == "__main__":
    page = PAGE.read_text()
    for title, table in tables().items():
        page = re.sub(rf"(<!-- table: {title} -->\n\n)(\|.*\n)*", rf"\g<1>{table}\n", page)
    PAGE.write_text(page)
