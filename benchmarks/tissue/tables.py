"""Write the saved results into the tables of docs/benchmarks-tissue.md.

python benchmarks/tissue/tables.py
"""

import re

import pandas as pd
from sections import ORGANS, PATHS, RESULTS, ROOT, SET_ASIDE, group_of, tissue_of

PAGE = ROOT / "docs" / "benchmarks-tissue.md"
ORGAN_NAMES = list(ORGANS.values())
TUMOURS = "her2st|pdac|breast|ductal"
PEERS = ["no positions", "BANKSY 0.2", "BANKSY 0.8", "CellCharter"]


def results(*studies: str) -> pd.DataFrame:
    return pd.concat(pd.read_csv(RESULTS / f"{s}.csv", dtype={"section": str}) for s in studies)


def by_section(rows: pd.DataFrame, score: str = "ari") -> pd.DataFrame:
    return rows.pivot_table(score, "section", "method", sort=False)


def by_tissue(table: pd.DataFrame) -> pd.DataFrame:
    means = table.groupby(tissue_of).mean()
    means.loc["mean"] = means.mean()
    return means


def by_group(table: pd.DataFrame) -> pd.DataFrame:
    means = table.groupby(group_of, sort=False).mean()
    organs = means.index.intersection(ORGAN_NAMES)
    means.loc[f"{len(organs)} organs"] = means.loc[organs].mean()
    means.loc[f"all {len(table)} sections"] = table.mean()
    return means.drop(organs)


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    cells = table.map(lambda value: value if isinstance(value, str) else f"{value:.{digits}f}")
    rows = [["", *cells.columns], ["---"] * (cells.shape[1] + 1), *cells.reset_index().to_numpy()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def single_sections() -> dict[str, str]:
    methods = results("ours", "baselines", "banksy", "cellcharter")
    scores = by_section(methods)
    ours = results("ours").groupby("section").mean(numeric_only=True).loc[list(PATHS)]
    rivals, is_aside = scores[["mmc", *PEERS]], scores.index.str.startswith(SET_ASIDE)
    each = scores.assign(neighbourhood=ours["neighbourhood"].map("{:.0f}".format))
    quarters = ["least sure quarter", "second", "third", "surest quarter"]
    return {
        "means": markdown(by_group(scores).T),
        "tumours": markdown(by_tissue(rivals[scores.index.str.contains(TUMOURS)]), 2),
        "set aside": markdown(by_tissue(rivals[is_aside]), 2),
        "tuned on": markdown(by_tissue(rivals[~is_aside]), 2),
        "other scores": markdown(methods.groupby("method", sort=False)[["f1", "ami"]].mean()),
        "sections": markdown(each, 2),
        "seeds": markdown(by_group(ours["agreement"].to_frame("ARI between two seeds")).T),
        "confidence": markdown(by_group(ours.filter(like="wrong").set_axis(quarters, axis=1)), 2),
    }


def number() -> dict[str, str]:
    chosen = results("number").groupby("section", sort=False).mean()
    table = chosen[["true", "chosen", "ari"]].set_axis(["k true", "k chosen", "ARI"], axis=1)
    table["loss against the true k"] = by_section(results("ours"))["mmc"] - table["ARI"]
    table["share with too few"] = table["k chosen"] < table["k true"]
    table["share with too many"] = table["k chosen"] > table["k true"]
    return {"number": markdown(by_group(table), 2)}


def stretched() -> dict[str, str]:
    cases = results("stretched").groupby("section", sort=False)[["ari", "neighbourhood"]].mean()
    alone = by_section(results("ours")).loc[cases.index.str.split().str[0], "mmc"].to_numpy()
    table = {
        "neighbourhood": cases["neighbourhood"].map("{:.0f}".format),
        "ARI": cases["ari"],
        "loss against the section itself": alone - cases["ari"],
    }
    return {"stretched": markdown(pd.DataFrame(table))}


def small_domain() -> dict[str, str]:
    scores = results("small_domain").groupby("section", sort=False)["f1"]
    columns = {"median F1": "median", "found": lambda f1: f"{sum(f1 > 0.8)} of {len(f1)}"}
    return {"small domain": markdown(scores.agg(**columns), 2)}


def ablation() -> dict[str, str]:
    scores = by_section(results("ablation"))
    falls = scores.rsub(scores["the default"], axis=0).max()
    return {"ablation": markdown(pd.DataFrame({"mean": scores.mean(), "largest fall": falls}))}


def protocol() -> dict[str, str]:
    grid = results("protocol").groupby(["psi", "tau"])["f1"]
    grid = grid.agg(["max", "mean", "count"]).query("count == 5")
    best = {"best of 5 seeds": grid["max"].max(), "mean of 5 seeds": grid["mean"].max()}
    return {"protocol": markdown(pd.Series(best).to_frame("F1, tuned on true labels"))}


def studies() -> dict[str, str]:
    together = by_section(results("together"))
    transfer = results("transfer").set_index("section").set_axis(["share right"], axis=1)
    hard = results("hard").groupby("section", sort=False)["score"]
    for table in (together, transfer):
        table.loc["mean"] = table.mean()
    return {
        "hard": markdown(hard.agg(["mean", "min", "max"])),
        "together": markdown(together),
        "transfer": markdown(transfer),
        "partial": markdown(
            results("partial").set_index(["section", "part"])["right"].unstack(), 2
        ),
        "unseen": markdown(results("unseen").set_index("section").set_axis(["AUROC"], axis=1), 2),
    }


if __name__ == "__main__":
    page, tables = PAGE.read_text(), single_sections() | studies()
    for study in (number, stretched, small_domain, ablation, protocol):
        tables |= study()
    for title, table in tables.items():
        page = re.sub(rf"(<!-- table: {title} -->\n\n)(\|.*\n)*\n*", rf"\g<1>{table}\n\n", page)
    PAGE.write_text(page.rstrip() + "\n")
