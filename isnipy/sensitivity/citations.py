"""The references that a report's methods paragraph cites."""

CARPENTER = (
    "Carpenter JR, Roger JH, Kenward MG (2013). Analysis of longitudinal trials with protocol "
    "deviation: a framework for relevant, accessible assumptions, and inference via multiple "
    "imputation. doi:10.1080/10543406.2013.834911."
)
COPAS = (
    "Copas J, Shi JQ (2000). Meta-analysis, funnel plots and sensitivity analysis. Biostatistics "
    "1, 247-262."
)
HECKMAN = (
    "Heckman JJ (1979). Sample selection bias as a specification error. Econometrica 47, 153-161."
)
HSU = (
    "Hsu CH, He Y, Hu C, Zhou W. A multiple imputation-based sensitivity analysis approach "
    "for data subject to missing not at random."
)
KENWARD = (
    "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from restricted maximum "
    "likelihood. Biometrics 53, 983-997."
)
LU = (
    "Lu K (2021). An alternative implementation of reference-based controlled imputation "
    "procedures."
)
POLETO = (
    "Poleto FZ, Molenberghs G, Paulino CD, Singer JM (2011). Sensitivity analysis for incomplete "
    "continuous data. TEST 20, 589-606."
)
TROXEL = (
    "Troxel AB, Ma G, Heitjan DF (2004). An index of local sensitivity to nonignorability. "
    "Statistica Sinica 14, 1221-1237."
)
WHITE = (
    "White IR, Thompson SG (2005). Adjusting for partially missing baseline measurements in "
    "randomized trials. Statistics in Medicine 24, 993-1007."
)
WOLBERS = (
    "Wolbers M, Noci A, Delmar P, Gower-Page C, Yiu S, Bartlett JW (2022). Standard and "
    "reference-based conditional mean imputation. doi:10.1002/pst.2234."
)
XIE = (
    "Xie H, Gao W, Xing B, Heitjan DF, Hedeker D, Yuan C (2018). Measuring the impact of "
    "nonignorable missingness using the R package isni."
)
YIN = (
    "Yin P, Shi JQ (2019). Simulation-based sensitivity analysis for non-ignorably missing data. "
    "Statistical Methods in Medical Research 28, 289-308."
)
ZHU = (
    "Zhu R, Yin P, Shi JQ. Fine-tuned sensitivity analysis for non-ignorable missing data "
    "mechanism in linear regression models."
)
JACKSON = (
    "Jackson D, White IR, Seaman S, Evans H, Baisley K, Carpenter J (2014). Relaxing the "
    "independent censoring assumption in the Cox proportional hazards model using multiple "
    "imputation."
)
KEENE = (
    "Keene ON, Roger JH, Hartley BF, Kenward MG (2014). Missing data sensitivity analysis for "
    "recurrent event data using controlled imputation. doi:10.1002/pst.1624."
)
YE = (
    "Ye T, Bannick M, Yi Y, Shao J (2023). Robust variance estimation for covariate-adjusted "
    "unconditional treatment effect in randomized clinical trials with binary outcomes. "
    "Statistical Theory and Related Fields 7, 159-163. doi:10.1080/24754269.2023.2205802."
)
RUBIN = "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley."
VAN_BUUREN = (
    "van Buuren S, Boshuizen HC, Knook DL (1999). Multiple imputation of missing blood pressure "
    "covariates in survival analysis. Statistics in Medicine 18, 681-694."
)
TOMPSETT = (
    "Tompsett DM, Leacy F, Moreno-Betancur M, Heron J, White IR (2018). On the use of the "
    "not-at-random fully conditional specification (NARFCS) procedure in practice. Statistics in "
    "Medicine 37, 2338-2353. doi:10.1002/sim.7643."
)
WHITE_ROYSTON = (
    "White IR, Royston P (2009). Imputing missing covariate values for the Cox model. Statistics "
    "in Medicine 28, 1982-1998."
)
