"""The tuned constants of the surrogates and of what builds on them, and the evidence for them.

Scripts that are named here are in examples/benchmarks. Unless a comment says otherwise, figures are
geometric means over the tuning problems of `surrogate.py`, at 48 runs. A *gain* is the plain
estimate's error over the surrogate's. Many figures come from editing the constant and running those
problems, and no script repeats that. Limits on time and memory need no evidence. Where any other
comment gives only a reason, no measurement of that constant is on record.
"""

# The search for a kernel.

#: A process has at least this much noise, as a fraction of the outputs' standard deviation. That is
#: about what the smallest nugget leaves unfitted of a polynomial.
OUTPUT_PRECISION = 1e-6
#: A search ends once five steps gain less than this in log posterior, or at the limit on its steps.
#: A tenth of this changed the ANOVA kernel's error by under 1%, and took nearly twice as long.
MIN_LOG_POSTERIOR_GAIN, MAX_SEARCH_STEPS = 0.3, 80
#: From this many inputs, the sparse member is tried, and the ANOVA kernel may be searched twice.
MANY_INPUTS = 5
#: The ANOVA kernel gets its second search above this relative error. That cuts its error by 9% at
#: 48 runs and 14% at 128, and at times 100-fold. Below this error it gains only 2%.
ERROR_FOR_SECOND_SEARCH = 0.01
#: With more runs for each input, the sparse member is not tried. It cuts the error by 7% at 48
#: runs, but by 1% at 128.
SPARSE_RUNS_PER_INPUT = 10
#: The means and the deviations of the normal priors on the logarithms of the ANOVA kernel's two
#: variances, two lengths, smoothness and linear weight. Halving or doubling the deviations, and the
#: one of the smoothness between inputs, changed the gain by under 15%.
ANOVA_PRIOR_MEANS, ANOVA_PRIOR_STDS = (0, 0, 1, 1, 2, -3), (8, 8, 3, 3, 2, 3)
SMOOTHNESS_STD_BETWEEN_INPUTS = 0.7
#: The radial kernel's prior: the typical rate, the deviations of its logarithm and of a bend, and
#: the scale of a direction's weights. A factor of two or three in any moved the error by 10% at
#: most.
RADIAL_PRIOR = 0.25, 1.5, 0.1, 0.05
#: The means and deviations of the prior on `_radial.Parameters.log_parts`. Without the linear part,
#: the best radial members err 5% to 9% more. Moving the means by two changed that by under 5%.
PARTS_PRIOR = (-3, 0.5, 0), (4, 1, 3)
#: A predicted logarithm may exceed the largest among the runs by this number divided by the
#: logarithms' held-out error. It was set once, and not tuned.
LOG_HEADROOM = 0.5

# Validation and stacking.

#: Limits on time: the runs that tune a kernel, that choose the members, and that condition them.
MAX_TUNED_RUNS, MAX_SELECTION_RUNS, MAX_CONDITIONED_RUNS = 256, 640, 2048
#: Limits on time: the folds, their number times the runs, and the further folds for a grid.
MAX_FOLDS, RUNS_TIMES_FOLDS, MAX_LEVEL_FOLDS = 5, 800, 12
#: A limit on time: more outputs than this share about this many stacks.
MAX_STACKS = 6
#: After m held-out runs, a member is dropped if its error exceeds 1 + DROPPING_MARGIN / √m times
#: the best; an ANOVA member gets half that margin. Of the others, MAX_NON_ANOVA_MEMBERS stay after
#: the first fold, and fewer after each further one. With 12 and 4, a fit is a fifth quicker and
#: errs 3% more, or 19% at 128 runs, on 17 rough and engineering problems. Keeping twelve gains
#: nothing.
DROPPING_MARGIN, MAX_NON_ANOVA_MEMBERS = 20, 6
#: Below this relative error, no other member is tried. With 1e-3, the error at 128 runs is 11%
#: larger.
NEARLY_EXACT_ERROR = 1e-4
#: The strength of the penalty in `stacking_weights`. From 3 to 30 it changed the error by under 1%,
#: and 10 gives slightly better prediction intervals than 3.
WEIGHT_SHRINKAGE = 10
#: A member with less weight is dropped. Dropping all below 0.1 cost nothing either.
MIN_WEIGHT = 0.04
#: From this many replicates, each is one fold of a regressor. With fewer, a fit would lose up to
#: half the runs.
MIN_REPLICATES_AS_FOLDS = 4
#: The kernel of a rare-event search is tuned again once the runs have grown by this factor, or one
#: lies this many standard deviations off. That takes a third of the time of tuning after each
#: batch.
RETUNING_GROWTH, RETUNING_OUTLIER_DEVIATIONS = 1.2, 6

# Shares of the variance that a fit leaves unexplained. These name cases, and were not tuned.

#: Below this, a fit is used for the tails beyond the runs.
CLOSE_FIT = 1e-3
#: Above this, the runs cannot tell noise from a fine effect.
POOR_FIT = 0.2
#: Above this, the fit is not used, and its effects are not drawn.
USELESS_FIT = 0.8

# The error budget.

#: The first-order standard error is multiplied by this. The mean's interval covers 96% with 1, and
#: 97% with 1.25. At 128 runs, that of the variance covers about three points less.
FIRST_ORDER_ERROR_FACTOR = 1.15
#: Drawing errors about the predictions shifts an estimate, and this fraction of the shift counts as
#: a standard error. With 0, the 0.95 quantile covers 97.5%, and with 0.6 it covers 98.3%.
SECOND_ORDER_SHARE = 0.3
#: The distance between runs, in the output's deviations, is about this times n^(-1/d). With 0, a
#: quantile's interval is a third wider, and with 1.5 it covers two points less.
RUN_SPACING = 0.7
#: The estimate that is corrected by the runs is used only if its variance is this many times
#: smaller than the direct one's. With 1, the mean errs 8% more.
GAIN_OF_CORRECTION = 2
#: The relative precision of the quadrature rules, and of their part that lies beyond the points.
#: See test_a_variance_that_lies_far_beyond_the_runs.
QUADRATURE_PRECISION, TAIL_PRECISION = 1e-5, 1e-3
#: The number of terms that a fit resolves in one input's effect. With 4, Sobol' indices from 32
#: runs covered one point less, by `sensitivity.py`.
TERMS_OF_AN_EFFECT = 8
#: If fewer runs are expected beyond a quantile, a surrogate would only be extrapolating.
MIN_RUNS_BEYOND = 0.1
#: An output is spiky if its squares have fewer degrees of freedom than the first, or its squared
#: residuals fewer than the second. That warns in one study in eight, and those studies hold a
#: quarter of the intervals that miss the mean.
SPIKY_DOF = 16, 5

# Choosing the next runs. Gains are over a hypercube of 128 runs, on the tuning problems of
# `adaptive.py`, with the kernels held fixed. Their sampling error is about 10%.

#: The number of points among which runs are chosen. With half as many, predictions gain 3% less.
REFINING_CANDIDATES = 2**10
#: A limit on time: further points of one batch are just the next Sobol' points.
MAX_GREEDY_PICKS = 256
#: The size of the first design. The mean gains 3.9 from 32 first runs, 3.8 from 48 and 3.3 from 64.
#: But from 32, one problem's predictions were five times worse than a hypercube's.
MIN_FIRST_RUNS, FIRST_RUNS_PER_INPUT = 40, 2
#: A new run is taken to have noise of this share of its variance, which keeps the updates stable.
#: With 0.1, the gains were the same.
RELATIVE_NUGGET = 1e-3
#: Predictive deviations are widened until this share of the candidates lies within one of them from
#: the threshold. It was not tuned.
SHARE_NEAR_THRESHOLD = 0.03
#: One run in this many explores, in a search for a small probability, a far quantile or a
#: posterior. It was not tuned.
RUNS_PER_EXPLORING_RUN = 4
#: A candidate that is likelier than this to give no output is not run. It was not tuned; see
#: test_it_keeps_away_from_failures_*.
MAX_CHANCE_OF_NO_OUTPUT = 0.3
#: A smaller tail would hold only ten of the candidates, so it is importance-sampled.
FAR_TAIL = 0.01
#: A far quantile may lie beyond all runs by this share of its distance from the median, since the
#: runs that were placed at it may all fall just short. It was not tuned.
MAX_EXTRAPOLATION = 0.05

# Integration.

#: Points are added until the variance of the integration is this share of the fit's. A tenth of it
#: gained nothing.
INTEGRATION_SHARE = 0.1
#: Limits on time and memory: the points, and their number times the runs or the outputs.
MAX_POINTS, MAX_WORK = 2**16, 2**25

# Blending with the plain estimate.

#: The surrogate's weight falls from 1 to 0 as its standard error goes from the first to the second
#: multiple of the plain one. With (1, 2), twice as many problems err over 1.3 times as much as the
#: plain mean.
BLENDING_RATIOS = 0.7, 1.2
#: A net also averages out some of what a surrogate misses, so its standard error is first divided
#: by this. That is cautious. By `surrogate.py nets 6`, the mean has 0.33 times the plain error on
#: the same net, against 0.27 with 1 and 0.41 with 3. No problem is worse than plain with any.
ADVANTAGE_OF_NETS = 1.7

# Tables whose rows may be no fair sample. The tables are those of `tables.py`. A bad table is
# *handled* if its interval covers the truth or there is a warning.

#: This share of the estimated shift counts as its error, since a surrogate extrapolates where rows
#: are missing. On a noisy table without a corner, the mean is handled in 93%, and with 0 in 78%.
SHIFT_MARGIN = 0.5
#: The level of each test behind a warning. Of 200 sound tables, 1% were warned of by any of four
#: estimates, and 3% at the level 0.005.
UNFAIR_ROWS_WARNING_LEVEL = 0.002
#: Weaker evidence of autocorrelation widens the interval without a warning. At a correlation of
#: 0.3, the mean is handled in 95%, and without this in 90%.
AUTOCORRELATION_WIDENING_LEVEL = 0.05
#: If a variance is too small by less than this factor, a 95% interval still covers over 92.5%.
NOTABLE_INFLATION = 1.2

# Failure codes. The outputs are those of `tables.py codes`.

#: A gap beside a value is suspect if evenly scattered values would leave one so wide with less than
#: this chance. It decides only among few distinct values: -999 stands out from 0 and 1, 100 does
#: not.
GAP_CHANCE = 0.002
#: A suspect gap is at least this many times the span of the values next to it. Without this limit,
#: a clipped root is remarked on in 14% of studies, and not in 1%.
MIN_GAP = 2
#: The same, where those values repeat too. Without it, lognormals in equal pairs are remarked on in
#: 27% of studies, and not in 2%.
MIN_GAP_AMONG_REPEATS = 10
#: A negative whole number is suspect only among more distinct values than this, which spares signs
#: and short rating scales.
VALUES_PER_CODE = 5

# Shapley effects. The evidence is from `shapley.py draws`.

#: A conditional draw seeks its nearest point in at most this many statistics of the known inputs.
#: Each is weighted by its association with the residuals, plus MIN_RELEVANCE. With 4 and 0.05, no
#: error changed beyond its noise.
MAX_MATCHED_STATISTICS, MIN_RELEVANCE = 3, 0.02
#: Inexact conditional draws may move an effect by this share of their block's effects. It is about
#: the largest bias that was seen: 0.006 in a ball, and 0.011 under Clayton's copula.
BIAS_OF_NEIGHBOURS = 0.01
#: A limit on time: no more paths are drawn once the standard error of every effect is below this.
PRECISION_OF_EFFECTS = 0.002
#: With fewer rows for each column, half a table has under two for each slope of a regression.
MIN_ROWS_PER_COLUMN = 4

# The search for a small probability. The problems are those of `rare_events.py`.

#: A limit on time: the runs to which a margin's surrogate is fitted.
MAX_SEARCH_RUNS_FITTED = 400
#: A limit on time: the points that guide a batch, in up to INPUTS_FOR_SMALLER_POOL inputs and in
#: more.
SEARCH_POOL_SIZES, INPUTS_FOR_SMALLER_POOL = (2**14, 2**13), 12
#: The mixture starts from this many of the latest runs near the threshold. It was not tuned.
RUNS_FOR_MIXTURE = 48
#: A classifier is tried if the median safe margin is at least this share of the largest, since the
#: output's sign may then tell more than its value. Elsewhere it underrates noise and overlooks
#: kinks.
FLAT_OUTPUT_RATIO = 0.8
#: If a failing run's fitted margin exceeds this many typical margins, the surrogate has treated
#: that failure as noise.
UNEXPLAINED_MARGIN = 0.1
#: Above this relative half-width, a hundred importance-sampled runs do as well as the surrogate.
TRUSTED_HALF_WIDTH = 0.3
#: A surrogate that is not trusted gets half the runs, but at most the first number plus the second
#: for each input.
RUNS_FOR_SURROGATE = 150, 5
#: With fewer runs near the threshold, even the surrogate of a smooth model may not be trusted yet.
MIN_LEARNING_RUNS = 24
#: One badly predicted run widens the interval for a batch or two, after which it is narrower than
#: before. So the surrogate is given up only if it was not trusted for this many earlier batches
#: too.
UNTRUSTED_BATCHES = 2
#: Fewer importance-sampled runs give no error bar, and fewer effective failures among them cannot
#: show a heavy tail of the weights.
MIN_SAMPLED_RUNS, MIN_EFFECTIVE_FAILURES = 24, 15
#: This share of the importance-sampled runs is drawn uniformly from the pool.
UNIFORM_SHARE = 0.1
#: The others come from two proposals, in which the surrogate's uncertainty may inflate the
#: probability by these factors. Without the second, a noisy model's error is twice as large.
SAMPLING_INFLATIONS = 6, 40
#: A search does not stop early with fewer exploring runs than this for each input.
EXPLORING_PER_INPUT = 12
#: Fewer widened runs than this for each input give a warning. With 4, one study in four missed the
#: likelier of two regions in six inputs.
MIN_WIDE_PER_INPUT = 6
#: While no run has failed, the inputs are widened by this further factor.
FURTHER_WIDENING = 1.4
#: The least number of tests before an early stop, and the most that go into gaps between the runs.
TESTING_RUNS = 24, 72
#: Those gaps may hold this share of a widened input. The problem "narrow band" has 0.023, and a
#: fixed 36 tests missed it in one study of two. Half of this would take about 50 more runs.
WIDEST_GAP = 0.02
#: A search does not stop early if any of this many latest runs contradicts the earlier surrogate.
#: This and the next three were set once, and not tuned.
RECENT_RUNS_CHECKED = 24
#: A run contradicts it if its error exceeds both MAX_ERROR_DEVIATIONS standard deviations and
#: MAX_RELATIVE_ERROR * max(abs(predicted margin), MARGIN_FLOOR), in units of a typical margin.
MAX_ERROR_DEVIATIONS, MAX_RELATIVE_ERROR, MARGIN_FLOOR = 4, 0.25, 0.01
#: An outlier lies this many typical margins below its prediction. If smaller ones are followed up
#: too, kinks draw the runs away from the threshold, and one kinked problem errs four times as much.
OUTLIER_RESIDUAL = 0.2
#: The region without outputs is where more than this share of the classifier's trees expect none.
#: It mirrors the confidence level, and was not tuned.
NO_OUTPUT_REGION_CHANCE = 0.05
#: Runs that narrow that region go where less than this share of the trees do. It was not tuned.
MAX_CHANCE_AT_EDGE = 0.25
#: With more inputs, the quadratic and the sparse kernel compete for the margin. They take the
#: problem "quadratic, 100 alike" to within 1%. In fewer inputs they were not tried.
MANY_SEARCH_INPUTS = 20
#: `RETUNING_GROWTH` rises linearly from 8 to 20 inputs, as more parameters take more new runs to
#: move. At 20 inputs that saves about a third of the tuning, and the errors stay under 1%.
RETUNING_GROWTH_BY_INPUTS = (8, 20), (RETUNING_GROWTH, 1.5)

# Calibration. The problems are those of `calibration_problems.py`. Coverages are over 30 truths
# from the prior, with the quick surrogate of one hypercube, which errs far more than the noise.

#: The factor on the surrogate's variance has a log-uniform prior on this range. On "peaks" at 100
#: runs, intervals cover 89% with a fixed factor, 91% with (0.25, 16) and 93% with (1, 16). An upper
#: end of 400 adds a point.
ERROR_FACTOR_RANGE = 0.5, 16
#: The weight of the surrogate's error in the log determinant of `Posterior.log_likelihood`. On
#: "epidemic" at 30 runs, intervals cover 74% with 1, 92% with 0.5 and 100% with 0.25, and each
#: halving widens them 1.4 times. On "peaks" they cover 93% with 1, and 99% with 0.5.
DETERMINANT_WEIGHT = 0.5
#: The share of the runs in a local fit, and their least number. On "kink", that fit cuts the error
#: at the posterior from 10 noise deviations to 0.02. Other shares were not tried.
LOCAL_FIT_RUN_SHARE, MIN_LOCAL_RUNS = 1 / 3, 16
#: The rounds of moves before any sample is kept. With none, and without the wide proposals, a
#: linear model's posterior with inferred noise had 0.8 of its variance. With both it has 0.97.
BURN_IN_ROUNDS = 2
#: A limit on time: the surrogate that chooses batches. For a curve of 300 steps, one stack takes a
#: fifth of the time of six, and errs 1.5 times as much.
KINDS_BETWEEN_BATCHES, STACKS_BETWEEN_BATCHES = ("anova", "radial"), 1

# The other constants of a calibration were set once, for the reasons given, and were not tuned.

#: Limits on time. The number of samples is a power of two, as `EmpiricalCopula` needs.
POSTERIOR_SAMPLES, CALIBRATION_CANDIDATES, MAX_COMPONENTS = 2**12, 2**9, 8
#: A component of a proposal needs this many points for each coordinate, to determine its
#: covariance.
POINTS_PER_COMPONENT = 20
#: With this correlation between rounds, two rounds still hold 1.5 independent draws.
MIXED_CORRELATION = 0.3
#: Two populations agree within this Kolmogorov-Smirnov distance, which is a shift of 0.2 standard
#: deviations. Sound ones differ by about 0.03.
MAX_KS_DISTANCE = 0.08
#: With the runs ranked by their fit, a run's weight in the errors' covariance falls by a factor of
#: e over this share of the ranks. That leaves half the runs effective.
NEAREST_SHARE = 0.25
#: This many of the best-fitting runs give the typical size of the surrogate's error.
NEAREST_RUNS = 5
#: A local fit is tried above this held-out error, in noise deviations. A smaller error moves no
#: posterior mean by more than as many posterior deviations.
NEGLIGIBLE_ERROR = 0.05
#: The local fit must cut the error by this factor, so as not to win by chance.
GAIN_OF_LOCAL_FIT = 2
#: It is not used where it differs from the overall fit by over this many of that fit's deviations.
LARGEST_LOCAL_GAP = 5
#: The range of an inferred noise deviation, in multiples of the misfit of a poor run. Its lower end
#: is ten times OUTPUT_PRECISION.
NOISE_LEVEL_RANGE = 1e-5, 3
#: Candidates come from the posterior for this multiple of the noise, so that runs surround the true
#: one.
POSTERIOR_WIDENING = 1.6
#: With twelve inputs, the first design then takes a quarter of 250 runs.
FIRST_CALIBRATION_RUNS_PER_INPUT = 5
#: A larger `reducible` gives a warning. The sampling alone gives up to 0.05 on an exact surrogate.
NOTABLE_REDUCIBLE = 0.1
#: The level of each test of the residuals, and of ruling a point out.
MISFIT_WARNING_LEVEL = 0.001
#: A posterior presses against a bound if its median is in this outer share of the prior, and its
#: mean within this many deviations of the bound. That is 1.32 for a half normal, and 1.73 if flat.
OUTER_SHARE_OF_PRIOR, DEVIATIONS_FROM_BOUND = 0.1, 1.4
#: An input is undetermined if its posterior is within this total variation distance of its prior,
#: as a normal prior is when its deviation is cut by a third.
UNDETERMINED_DISTANCE = 0.2
#: An input has no effect if it changes a sample's log likelihood by about this much, or less.
NEGLIGIBLE_LOG_LIKELIHOOD = 0.15
