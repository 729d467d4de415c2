import numpy as np
import pandas as pd
import pytest

import mmc
from mmc.cli import main
from mmc.cli._tables_command import read_sample_sheet

SECTIONS = pd.Index(["01", "02", "NA"])


def test_groups_from_a_sheet_give_the_comparison_of_groups_in_obs(small_cortex, tmp_path):
    strips = np.argsort(np.argsort(small_cortex.obsm["spatial"][:, 0])) // 150
    small_cortex.obs["strip"] = pd.Categorical.from_codes(strips, list("fedcba"))
    small_cortex.write_h5ad(tmp_path / "in.h5ad")
    (tmp_path / "s.csv").write_text("Side,Sample\nx,a\ny,f\ny,b\nx,e\nx,c\ny,d\nz,unused\n")
    command = f"tables {tmp_path}/in.h5ad -o {tmp_path} --key ground_truth --library-key strip"
    assert main([*command.split(), "--samples", f"{tmp_path}/s.csv", "--groupby", "side"]) == 0
    small_cortex.obs["side"] = np.where(strips % 2, "x", "y")
    expected = mmc.tl.compare(small_cortex, "side", key="ground_truth", library_key="strip")
    found = pd.read_csv(tmp_path / "comparison.csv").query("what == 'shares'")
    np.testing.assert_allclose(found["log2_fold_change"], expected["log2_fold_change"])


def test_names_stay_text_however_the_sheet_was_saved(tmp_path):
    (path := tmp_path / "s.csv").write_text("id;dose\r\nNA;0\r\n02 ;1,5\r\n01;0\r\n", "utf-16")
    assert read_sample_sheet(path, ["dose"], SECTIONS)["dose"].tolist() == ["0", "1,5", "0"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("section,dose\n1,a\n02,b\nNA,a", "no dose for '01'"),
        ("section,dose\n01,a\n02,\nNA,a", "no dose for '02'"),
        ("section,dose\n01,a\n01,b\n02,b\nNA,a", "disagree for '01'"),
        ("section,dose\n01,a\n02,b\nNA,A", "in one way"),
        ("section,group\n01,a\n02,b\nNA,a", "a row of headings"),
    ],
)
def test_a_sheet_that_does_not_fit_is_refused(tmp_path, text, message):
    (path := tmp_path / "s.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_sample_sheet(path, ["dose"], SECTIONS)
