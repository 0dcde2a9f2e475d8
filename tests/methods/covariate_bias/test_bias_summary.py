"""The one snapshot of the printout. Other tests assert on codes and numbers."""

import isnipy

COVARIATE_BIAS = """\
Call:
covariate_bias("temp ~ wind + log(ozone)", data=<153 rows, 6 columns>, eta=[0,
    1])

Bias from an incomplete covariate

153 rows; log(ozone) is missing in 37 (24.2%). No rows dropped.

The working model assumes that log(ozone) is missing at random (MAR), and that
  it is independent of the other covariates. b_R is the bias from the first
  assumption, and b_XC the bias from the second. The adjustment for them
  requires that whether log(ozone) is missing does not depend on temp, given the
  covariates.

The sensitivity parameter eta measures the departure from MAR. It is the log
  odds ratio of being observed, per unit of log(ozone).
eta > 0: small values of log(ozone) go missing; eta < 0: large values do; 0 is
  MAR. At eta = 1.16, one SD of log(ozone) (0.865) multiplies the odds of being
  observed by 2.7.

Adjusted estimate = working estimate - b_R - b_XC; * where the interval excludes
  zero:
             eta  Working     b_R     b_XC  Adjusted  95% from       to
wind           0  -0.4712  0.0406  -0.1581   -0.3536   -0.6944  -0.0129  *
               1  -0.4706  0.0412  -0.1581   -0.3537   -0.6948  -0.0126  *
log(ozone)     0    7.142   0.055   -0.306     7.392     5.991    8.794  *
               1    7.125   0.107   -0.302     7.320     5.922    8.718  *
(Intercept)    0    58.14   -0.57     2.58     56.13     49.02    63.25  *
               1    58.27   -0.99     2.56     56.70     49.60    63.80  *

The adjustment is a first-order approximation, and its interval takes the biases
  as known. It fails when eta is large or the covariates are strongly
  correlated, above all for the incomplete covariate's own slope. gmmdm imputes
  instead, and is then the better guide.

Worst case for the working estimate at eta = 0:
             Efficiency  Direction  Bound/epsilon  Doubled 95% from      to
wind              0.879      0.970         0.6668           -0.9531  0.0107
log(ozone)        0.879      0.233          2.739             5.160   9.124
(Intercept)       0.881      0.068          11.57             48.08   68.20

Efficiency is the share of the complete-data information that is left. Direction
  gives the weights of the contrast that keeps the least, 87.1%.
Bound/epsilon is the largest bias for each unit of the misspecification's size.
  That size is the SD of the log ratio of the true density to the working one,
  and cannot be estimated from the data.
The last two columns are the 95% interval with the variance doubled.
The bound on the bias holds to first order. The interval with doubled variance
  allows only for a misspecification too small to detect, and not for a visible
  correlation between the covariates.
"""


def test_the_summary_of_covariate_bias():
    result = isnipy.covariate_bias(
        "temp ~ wind + log(ozone)", isnipy.datasets.load("airquality"), eta=[0, 1]
    )
    assert str(result.summary()) + "\n" == COVARIATE_BIAS
