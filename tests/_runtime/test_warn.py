import pytest

import mmc


def test_a_warning_points_at_the_call_however_deep_it_arises(small_cortex):
    small_cortex.X = small_cortex.X.log1p()
    with pytest.warns(UserWarning) as caught:
        mmc.tl.cluster(small_cortex, 3, layer="X")
        mmc.tl.markers(small_cortex)
        mmc.pl.domains(small_cortex, "ground_truth", palette="Set1", show=False)
    assert len(caught) >= 3
    assert {warning.filename for warning in caught} == {__file__}
