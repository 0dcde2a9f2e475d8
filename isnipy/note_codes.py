"""Every kind of note, by its code. Users silence notes by these codes, so none may change."""

from typing import NamedTuple

SERIOUS, CAUTION, INFORMATION = "serious", "caution", "information"


class Kind(NamedTuple):
    severity: str
    meaning: str


CODES = {
    # Reading a file
    "data-name": Kind(CAUTION, "A file and a data set have the same name."),
    "file-encoding": Kind(CAUTION, "The text is not in UTF-8, and its encoding was guessed."),
    "file-layout": Kind(
        CAUTION, "Rows, merged cells or quotation marks in the file may not be what they seem."
    ),
    "file-content-left-out": Kind(CAUTION, "Rows or columns of the file were left out."),
    "column-renamed": Kind(INFORMATION, "Several columns have one name, and were numbered."),
    "column-type": Kind(
        CAUTION, "A column was read as text or as numbers, but may have been meant otherwise."
    ),
    "missing-code": Kind(CAUTION, "A value may be a code for a missing value, or was read as one."),
    "value-labels": Kind(CAUTION, "Some codes have no value label."),
    "similar-values": Kind(CAUTION, "Two values differ only in spelling."),
    "time-zone": Kind(CAUTION, "Times may be shifted from those that were saved."),
    # Rows and variables
    "rows-dropped": Kind(CAUTION, "Rows with a missing predictor were left out."),
    "missing-outcomes-dropped": Kind(
        SERIOUS, "The rows left out hold a large share of the missing outcomes."
    ),
    "subjects-left-out": Kind(CAUTION, "Subjects are not in the analysis."),
    "subset-unknown": Kind(
        CAUTION, "The subset is neither true nor false in some rows, which were left out."
    ),
    "values-carried": Kind(
        INFORMATION, "A value that is constant within subjects was copied to their blank rows."
    ),
    "covariates-filled": Kind(INFORMATION, "Missing baseline covariates were filled in."),
    "level-unobserved": Kind(
        CAUTION, "A covariate's level has no observed outcome, so its effect is not estimated."
    ),
    "outcome-carried": Kind(
        SERIOUS, "The outcome may have been copied into rows in which it was missing."
    ),
    "derived-rows": Kind(
        SERIOUS, "Rows that hold carried-forward or imputed values count as observed."
    ),
    "text-predictor": Kind(CAUTION, "A text column is used as categories, which may not be meant."),
    "ordered-factor": Kind(CAUTION, "The term of interest is a polynomial contrast."),
    "weights": Kind(
        SERIOUS, "The weights may not be of the kind that the analysis takes them for."
    ),
    "outcome-type": Kind(CAUTION, "The outcome's values do not suit the model."),
    "nothing-missing": Kind(
        CAUTION, "No value is missing, so there is nothing to be sensitive to."
    ),
    "column-ignored": Kind(CAUTION, "A column that looks relevant was not used."),
    # Visits
    "visit-order": Kind(SERIOUS, "The order of the visits may be wrong."),
    "visits-read": Kind(INFORMATION, "How the visits were named or ordered."),
    "visit-unattended": Kind(CAUTION, "Nobody has an outcome at some visit."),
    "visit-unplanned": Kind(CAUTION, "A visit may not have been planned for every subject."),
    "visit-constant": Kind(SERIOUS, "The outcome does not vary at some visit, as at a baseline."),
    "rows-absent": Kind(SERIOUS, "Missed visits have no rows, and so do not count as missing."),
    "rows-unordered": Kind(
        SERIOUS, "Rows were taken as visits in time, but look like members of a cluster."
    ),
    "status-mismatch": Kind(CAUTION, "A supplied previous status is not that of the row before."),
    "events-unlisted": Kind(CAUTION, "Subjects who dropped out are not in the table of events."),
    "events-untimed": Kind(CAUTION, "Subjects with a reason have no last day of treatment."),
    # Times to event
    "event-status": Kind(SERIOUS, "Events and censorings may have been exchanged."),
    "repeated-subjects": Kind(SERIOUS, "Several rows of one subject count as different subjects."),
    "follow-up": Kind(CAUTION, "The end of follow-up does not fit the observed times."),
    # Models
    "separation": Kind(
        CAUTION, "Some outcomes are predicted perfectly, so a coefficient has no finite estimate."
    ),
    "boundary": Kind(CAUTION, "An estimate lies on the boundary of its range."),
    "local-maximum": Kind(SERIOUS, "The likelihood has another maximum."),
    "not-converged": Kind(
        CAUTION, "The model could not be fitted at some values of the sensitivity parameter."
    ),
    "link-range": Kind(CAUTION, "The link function is extrapolated for the missing values."),
    "overdispersion": Kind(SERIOUS, "The counts vary more than the model allows."),
    "few-clusters": Kind(
        SERIOUS, "There are too few clusters for the standard errors to be reliable."
    ),
    "unequal-variances": Kind(
        SERIOUS, "The groups differ in variance, so a standard error is too small."
    ),
    "non-normal": Kind(SERIOUS, "The errors are not normal, and the method depends on that."),
    "weak-identification": Kind(
        CAUTION, "The data say little about a parameter that the method estimates."
    ),
    "mean-structure": Kind(CAUTION, "The formula has no separate mean for each arm and visit."),
    "arm-interaction": Kind(
        CAUTION, "The arm interacts with a factor, so two analyses average differently."
    ),
    "small-sample": Kind(
        CAUTION, "There are too few observed values for the method's approximations."
    ),
    "r-compatibility": Kind(CAUTION, "The numbers are those of R's isni, with its known errors."),
    # Models for missingness
    "missingness-predictor-added": Kind(
        INFORMATION, "The groups were added to the predictors of missingness."
    ),
    "missingness-predictor-gaps": Kind(CAUTION, "A predictor of missingness is itself incomplete."),
    "missingness-lacks-visit": Kind(CAUTION, "A trial's model of missingness lacks the visit."),
    "no-previous-outcome": Kind(
        CAUTION, "The previous outcome is unknown at some visits, and is not used there."
    ),
    "missingness-separation": Kind(
        SERIOUS, "Missing values are predicted perfectly, which hides sensitivity."
    ),
    # Imputation and simulation
    "few-donors": Kind(CAUTION, "Few observed values stand in for the missing ones."),
    "imputation-model": Kind(
        CAUTION, "The imputations ignore or misuse a predictor of the analysis."
    ),
    "not-mixed": Kind(SERIOUS, "The chains of imputations were still drifting when they stopped."),
    "shift-impossible": Kind(
        CAUTION, "A shift gives values that the analysis cannot use, so it has no estimates."
    ),
    "domain-only": Kind(CAUTION, "The completed data lack the clusters outside a survey's subset."),
    "stacked-imputations": Kind(SERIOUS, "Several imputations are analysed as one data set."),
    "outcome-restored": Kind(
        INFORMATION, "An outcome that had been imputed was made missing again."
    ),
    "conditional-means": Kind(CAUTION, "The completed data hold conditional means, not draws."),
    "analysis-warned": Kind(
        CAUTION, "The user's own analysis gave warnings, or failed on the complete cases."
    ),
    "analysis-ignores-imputations": Kind(
        SERIOUS, "The user's own analysis gave one result for every imputation."
    ),
    "pooling": Kind(CAUTION, "A term or the degrees of freedom of the pooled fits need care."),
    "approximation": Kind(SERIOUS, "An approximation fails for these data."),
    "distance-test": Kind(
        CAUTION, "The test that compares simulated with observed data is unreliable here."
    ),
    "paper-recipe": Kind(
        CAUTION, "The paper's own procedure was asked for, which has a known fault."
    ),
    "assumed-range": Kind(CAUTION, "The assumed range allows impossible values."),
    # Trials
    "not-run": Kind(SERIOUS, "A part of the analysis could not be run."),
    "not-estimable": Kind(SERIOUS, "A comparison has no finite estimate, and is shown as NA."),
    "direction-of-benefit": Kind(
        INFORMATION, "Which outcomes are better was taken to describe the score, not the response."
    ),
    "category-unused": Kind(INFORMATION, "Nobody has some category of an ordinal outcome."),
    "non-inferiority": Kind(CAUTION, "Imputing from an active control favours non-inferiority."),
    "null-scale": Kind(
        CAUTION, "The null value may have been given on another scale than the estimate's."
    ),
    # Figures
    "missing-font": Kind(CAUTION, "No font has the characters of a label."),
}
