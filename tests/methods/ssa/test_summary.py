"""The one snapshot of each printout. Other tests assert on codes and numbers."""

import isnipy

SSA = """\
Call:
ssa("cesd ~ cesd_0 + treat", data=<470 rows, 9 columns>, eta=[-0.05, 0, 0.05],
    rng=1)

Simulation-based sensitivity analysis (SSA)
Model: a linear regression of cesd, with a selection model whose intercept
  matches the response rate.

470 rows; cesd is missing in 216 (46.0%). No rows dropped.
The distribution of the residuals is estimated separately in 2 strata, by treat.

The sensitivity parameter eta measures the departure from missing at random
  (MAR). It is the log odds ratio of being observed, per unit of cesd.
eta > 0: small values of cesd go missing; eta < 0: large values do; 0 is MAR. At
  eta = 0.0704, one SD of cesd (14.2) multiplies the odds of being observed by
  2.7.

Estimates by eta:
  eta  treat  cesd_0  Distance  MC err    ASL  Plausible
-0.05  1.076  0.5634     0.063   0.003  0.530        yes
 0.00  0.661  0.4492     0.063   0.003  0.530        yes
 0.05  0.861  0.3581     0.063   0.003  0.530        yes

Distance is how far data simulated from each fit lie from the real data, and MC
  err is its Monte Carlo error. ASL, the achieved significance level, is the p
  value of that distance. A value is plausible if its ASL is above 0.05.

Plausible set (the values not rejected): the whole grid (eta from -0.05 to
  0.05). It may extend beyond the edge of the grid.
The data cannot tell which eta is right. Every eta implies the same distribution
  for the observed data. Choose the range of eta from subject knowledge.

Estimates over the whole grid; * where the span of the 95% intervals excludes
  zero:
                MAR  Lowest  Highest  95% from      to
treat         0.661   0.661    1.076    -2.659   4.810
cesd_0       0.4492  0.3581   0.5634    0.2216  0.7391  *
(Intercept)    7.84    7.18     8.03      2.07   13.99  *

Lowest to Highest is a range of estimates, not a confidence interval. The last
  two columns span all their 95% intervals, and so allow for sampling error.
This assumes the same eta for all groups. Their difference can be far more
  sensitive if they depart from MAR in different ways. by= gives each group its
  own eta.

Distance: k-nearest-neighbour, with k = 2, averaged over 20 simulated data sets.
  It compares the standardised residuals of the observed values of cesd with
  their simulated counterparts. Simulated values are rounded to whole numbers,
  as the real ones are.
Test: Monte Carlo, against 99 further simulated data sets, at the 0.05 level.
  The seed is 1.
Standard errors are sandwich estimates.
"""

GMMDM = """\
Call:
gmmdm("temp ~ wind + sqrt(ozone)", data=<153 rows, 6 columns>, eta=[-1, 0, 1],
    rng=1)

Generative model of missingness (GM-MDM)
Model: a linear regression of temp, with the missing values of sqrt(ozone)
  imputed under a selection model.

153 rows; sqrt(ozone) is missing in 37 (24.2%). No rows dropped.

The sensitivity parameter eta measures the departure from missing at random
  (MAR). It is the log odds ratio of being observed, per unit of sqrt(ozone).
eta > 0: small values of sqrt(ozone) go missing; eta < 0: large values do; 0 is
  MAR. At eta = 0.411, one SD of sqrt(ozone) (2.43) multiplies the odds of being
  observed by 2.7.

Conventional fits:
             Complete cases  Std. Err  MAR imputation  Std. Err
(Intercept)          64.685     3.493          62.650     3.322
wind                 -0.284     0.206          -0.155     0.192
sqrt(ozone)           2.654     0.303           2.793     0.292

Each eta is tested by the distance between the real data and data simulated at
  it.
Non-implausible set (the test's p value is above 0.05): the whole grid (eta from
  -1 to 1). It may extend beyond the edge of the grid.
Kolmogorov-Smirnov (KS) set (the mean distance is below the critical value,
  1.358): the whole grid (eta from -1 to 1). It may extend beyond the edge of
  the grid.
The data cannot tell which eta is right. The test rejects no value, and the
  distances differ by no more than chance. Choose the range of eta from subject
  knowledge.

Estimates over the non-implausible set; * where the span of the 95% intervals
  excludes zero:
              Lowest  Highest  95% from      to
wind         -0.3982  -0.1551   -0.8013  0.2239
sqrt(ozone)    2.211    2.793     1.532   3.371  *
(Intercept)    62.65    69.31     56.07   76.94  *

Estimates over the KS set; * where the span of the 95% intervals excludes zero:
              Lowest  Highest  95% from      to
wind         -0.3982  -0.1551   -0.8013  0.2239
sqrt(ozone)    2.211    2.793     1.532   3.371  *
(Intercept)    62.65    69.31     56.07   76.94  *

Lowest to Highest is a range of estimates, not a confidence interval. The last
  two columns span all their 95% intervals, and so allow for sampling error.

Assumption: eta is identified only by assuming that whether sqrt(ozone) is
  missing does not depend on temp, given the covariates, and that the
  regressions of temp and of sqrt(ozone) are both right. The complete-case fit
  is then valid too, and the test only checks agreement with it. If missingness
  does depend on temp, the test accepts the wrong values of eta, and nothing in
  the results will show it.

Distance: the Kolmogorov-Smirnov statistic, scaled by the sample sizes, averaged
  over 20 simulated data sets. It compares the values of temp in the complete
  rows with their simulated counterparts. Simulated values are rounded to whole
  numbers, as the real ones are.
Test: the mean of the exact permutation p values (conservative), at the 0.05
  level. The seed is 1.
Standard errors are pooled over 20 imputations by Rubin's rules. The Monte Carlo
  errors of the estimates are at most 0.064 standard errors.
"""


def test_the_summary_of_ssa():
    result = isnipy.ssa(
        "cesd ~ cesd_0 + treat", isnipy.datasets.load("help6m"), eta=[-0.05, 0, 0.05], rng=1
    )
    assert str(result.summary()) + "\n" == SSA


def test_the_summary_of_gmmdm():
    result = isnipy.gmmdm(
        "temp ~ wind + sqrt(ozone)", isnipy.datasets.load("airquality"), eta=[-1, 0, 1], rng=1
    )
    assert str(result.summary()) + "\n" == GMMDM
