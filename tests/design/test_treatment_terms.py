"""The groups that an argument names, and the term that leads."""

import pytest

from isnipy import InputError, isniglm, isnimgm
from isnipy.datasets import load

BTHEB = load("btheb")


def test_an_effect_at_each_visit_leads_with_the_last():
    fit = isnimgm("bdi ~ bdi_pre + factor(month) + factor(month):treatment", BTHEB, id="id")
    assert fit.tipping_point().term[0] == "factor(month)8:treatmentBtheB"


def test_codes_are_not_added_up_where_groups_are_meant():
    data = BTHEB.assign(site=BTHEB.id // 10, number=BTHEB.id % 10)
    with pytest.raises(InputError, match=r"is arithmetic.*interaction\(site, number\)"):
        isnimgm("bdi ~ treatment", data, id="site + number")
    with pytest.raises(InputError, match="is arithmetic"):
        isniglm("bdi ~ treatment", data=data, cluster="site * number")
    right = isnimgm("bdi ~ treatment", data, id="id").isni.to_numpy()
    for subject in ("interaction(site, number)", "10 * site + number"):
        assert isnimgm("bdi ~ treatment", data, id=subject).isni.to_numpy() == pytest.approx(right)
    summed = isniglm("bdi ~ treatment", data=data, cluster="I(site + number)")
    assert summed.tidy().df[0] == (data.site + data.number).nunique() - 1
