"""The command for censored times."""

from numpy.testing import assert_allclose

from isnipy import datasets, isnisurv

LINE = 'surv "Surv(time, status) ~ trt" udca --informative "time < cutoff" --end 1500 --by trt'


def test_its_tipping_points_are_the_exact_ones(run):
    options = {"informative": "time < cutoff", "end": 1500, "by": "trt"}
    fit = isnisurv("Surv(time, status) ~ trt", datasets.load("udca"), **options)
    expected, line = fit.tipping_point(null=-0.3), f"{LINE} --tipping-point --null -0.3"
    assert_allclose(run(f"{line} --format json").table.hazard_ratio, expected.hazard_ratio)
    printed = run(line).out
    assert "linear approximation" not in printed
    assert "estimate crosses -0.3" in printed
    assert "would have ended at 1500." in printed
