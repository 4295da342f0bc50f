"""The tuned constants of the surrogates and their error budget, each with the evidence for it.

Unless a comment says otherwise, figures are geometric means over the tuning problems of
examples/benchmarks/surrogate.py, at 48 runs. Limits on time and memory need no evidence.
"""

# The search for a kernel.

#: Of the outputs' standard deviation. The least nugget leaves about this much of a polynomial.
OUTPUT_PRECISION = 1e-6
#: A search ends once five steps gain less than this in log posterior, or after so many steps. Ten
#: times less changed the ANOVA kernel's error by under 1%, and took nearly twice as long.
MIN_LOG_POSTERIOR_GAIN, MAX_SEARCH_STEPS = 0.3, 80
#: From so many inputs and this relative error, the ANOVA kernel gets a second search. That cuts its
#: error by 9% at 48 runs and 14% at 128, and at times 100-fold; below this error, by only 2%.
MANY_INPUTS, ERROR_FOR_SECOND_SEARCH = 5, 0.01
#: With more runs for each input, the sparse member is not tried. Among five inputs or more, it cuts
#: the error by 7% at 48 runs, but by 1% at 128.
SPARSE_RUNS_PER_INPUT = 10
#: Normal priors of the logarithms in `_anova._BOUNDS`, and the deviation of the inputs' smoothness
#: about their mean. Halved or doubled, the deviations changed the gain by under 15%.
ANOVA_PRIOR = (0, 0, 1, 1, 2, -3), (8, 8, 3, 3, 2, 3), 0.7
#: The typical rate, the deviations of its logarithm and of a bend, and the scale of a direction's
#: weights. Changing any by a factor of two or three moved the error of prediction by 10% at most.
RADIAL_PRIOR = 0.25, 1.5, 0.1, 0.05
#: The means and deviations of `_radial.Parameters.log_parts`. Without the linear part, the best
#: radial members err 5% to 9% more. Moving the means by two changed that error by under 5%.
PARTS_PRIOR = (-3, 0.5, 0), (4, 1, 3)
#: A logarithm is predicted at most this far above the runs, over its held-out error. It was set
#: once, so that a fit that errs by half may go e times beyond them, and was not tuned.
LOG_HEADROOM = 0.5

# Validation and stacking.

#: Limits on time: the runs that tune a kernel, that choose the members, and that condition them.
MAX_TUNED_RUNS, MAX_SELECTION_RUNS, MAX_CONDITIONED_RUNS = 256, 640, 2048
#: Limits on time: the folds, their number times the runs, and the further folds for a grid.
MAX_FOLDS, RUNS_TIMES_FOLDS, MAX_LEVEL_FOLDS = 5, 800, 12
#: A limit on time: more outputs share about this many stacks.
MAX_STACKS = 6
#: After m held-out runs, a member may err 1 + DROPPING_MARGIN / √m times as much as the best, and so
#: many stay beside the ANOVA members. With 12 and 4, a fit is a fifth quicker, and errs 3% more, or
#: 19% at 128 runs, on 17 rough and engineering problems. Twelve rivals gain no more.
#: An ANOVA member gets half that margin.
DROPPING_MARGIN, MAX_NON_ANOVA_MEMBERS = 20, 6
#: The relative error below which no other member is tried. With 1e-3, the error at 128 runs is 11%
#: larger.
NEARLY_EXACT_ERROR = 1e-4
#: From 3 to 30, the shrinkage changed the error by under 1%; 10 gives slightly better prediction
#: intervals than 3. Dropping weights below 0.1, and not only below this, cost nothing either.
WEIGHT_SHRINKAGE, MIN_WEIGHT = 10, 0.04
#: Fewer replicates are split across a regressor's folds, or each copy would lose up to half the
#: runs.
MIN_REPLICATES_AS_FOLDS = 4
#: The rare-event model's kernel serves until the runs have grown by this factor, or one lies this
#: many standard deviations off. That takes a third of the time of tuning after every batch.
RETUNING_GROWTH, RETUNING_OUTLIER_DEVIATIONS = 1.2, 6

# Parts of the variance that a fit leaves unexplained. These name cases, and were not tuned.

#: Below the first, a fit may speak of the tails beyond the runs. Above the second, the runs cannot
#: tell noise from a fine effect. Above the third, the fit is not used, and its effects not drawn.
CLOSE_FIT, POOR_FIT, USELESS_FIT = 1e-3, 0.2, 0.8

# The error budget.

#: On the first-order error. The mean covers 96% with 1, and 97% with 1.25; at 128 runs, the
#: variance covers about three points less.
FIRST_ORDER_ERROR_FACTOR = 1.15
#: The part of what is added for unexplained variation that counts as error. With none, the 0.95
#: quantile covers 97.5%, and with 0.6 it covers 98.3%.
SECOND_ORDER_SHARE = 0.3
#: The distance between runs, in the output's deviations, is about this times n^(-1/d). With 0, a
#: quantile's interval is a third wider, and with 1.5 it covers two points less.
RUN_SPACING = 0.7
#: The corrected estimate must cut the variance by this factor. With 1, the mean errs 8% more.
GAIN_OF_CORRECTION = 2
#: The relative precision of the quadrature rules, and of their part that lies beyond the points.
#: See test_a_variance_that_lies_far_beyond_the_runs.
QUADRATURE_PRECISION, TAIL_PRECISION = 1e-5, 1e-3
#: The terms of an effect that a fit resolves. With 4, Sobol' indices from 32 runs covered one point
#: less, on the problems of examples/benchmarks/sensitivity.py.
TERMS_OF_AN_EFFECT = 8
#: The runs to be expected beyond a quantile, below which a surrogate would only be extrapolating.
MIN_RUNS_BEYOND = 0.1
#: An output is spiky if its squares have fewer degrees of freedom than the first, or its residuals'
#: fewer than the second. That warns in one study in eight, which hold a quarter of the mean's
#: misses.
SPIKY_DOF = 16, 5

# Choosing the next runs. Gains are over a hypercube of 128 runs, on the tuning problems of
# examples/benchmarks/adaptive.py, with the kernels held fixed. Their sampling error is about 10%.

#: The points among which runs are chosen. With half as many, predictions gain 3% less.
REFINING_CANDIDATES = 2**10
#: A limit on time: further points of one batch are only spread evenly.
MAX_GREEDY_PICKS = 256
#: The first design. The mean gains 3.9 from 32 first runs, 3.8 from 48 and 3.3 from 64; but from
#: 32, one problem's predictions were five times worse than a hypercube's.
MIN_FIRST_RUNS, FIRST_RUNS_PER_INPUT = 40, 2
#: A run is taken to have noise of this part of its variance, which keeps the updates stable. With
#: 0.1, the gains were the same.
RELATIVE_NUGGET = 1e-3
#: This share of the candidates counts as near a threshold, and one in so many runs for a far
#: quantile looks for other parts of the tail. Neither was tuned.
SHARE_NEAR_THRESHOLD, RUNS_PER_EXPLORING_RUN = 0.03, 4
#: Likelier failures are not asked for. See test_it_keeps_away_from_failures_*; it was not tuned.
MAX_CHANCE_OF_NO_OUTPUT = 0.3
#: A smaller tail would hold only ten of the candidates, so it is importance-sampled.
FAR_TAIL = 0.01
#: A far quantile may lie beyond all runs by this part of its distance from the median. Runs that
#: were placed at it may all fall just short. It was not tuned.
MAX_EXTRAPOLATION = 0.05

# Integration.

#: More points are taken until their variance is this part of the fit's. A tenth of it gained
#: nothing.
INTEGRATION_SHARE = 0.1
#: Limits on time and memory: the points, and their number times the runs or the outputs.
MAX_POINTS, MAX_WORK = 2**16, 2**25

# Passing over to the plain estimate.

#: Between these ratios of its standard error to the plain one, the surrogate's share falls from 1
#: to 0. With (1, 2), twice as many problems err over 1.3 times as much as the plain mean.
BLENDING_RATIOS = 0.7, 1.2
#: A net also evens out some of what a surrogate misses, so that must beat it by this factor too.
ADVANTAGE_OF_NETS = 1.7

# Tables whose rows may be no fair sample. `tables.py constants` measures these.

#: The part of the estimated shift that counts as its error, since a surrogate extrapolates where
#: rows are missing. On a noisy table without a corner, the mean is handled in 93%, with 0 in 78%.
SHIFT_MARGIN = 0.5
#: The level of each test behind a warning. Of 200 sound tables, 1% were warned of by any of four
#: estimates, and 3% at the level 0.005.
UNFAIR_ROWS_WARNING_LEVEL = 0.002
#: Weaker evidence of autocorrelation widens the interval without a warning. At a correlation of
#: 0.3, the mean is handled in 95%, and without this in 90%.
AUTOCORRELATION_WIDENING_LEVEL = 0.05
#: A variance that is short by less than this factor leaves a 95% interval over 92.5% coverage.
NOTABLE_INFLATION = 1.2

# Failure codes. `tables.py constants` measures these too.

#: The chance of so wide a gap among evenly scattered values. It decides only where there are few
#: distinct values, and lets -999 stand out from 0 and 1, but not 100.
GAP_CHANCE = 0.002
#: A gap is at least this many times the span of the values next to it, or the second where those
#: repeat too. Without the first, a clipped root is remarked on in 14%, not 1%. Without the second,
#: lognormals in equal pairs are in 27%, not 2%.
MIN_GAP, MIN_GAP_AMONG_REPEATS = 2, 10
#: A negative whole number is suspect only among more distinct values than this, which spares signs
#: and short rating scales.
VALUES_PER_CODE = 5

# Shapley effects. The evidence is from `shapley.py draws` in examples/benchmarks.

#: A donor is matched in so many statistics of the known inputs, each weighted by its association
#: with the residuals plus the second constant. With 4 and 0.05, no error changed beyond its noise.
MAX_MATCHED_STATISTICS, MIN_RELEVANCE = 3, 0.02
#: What inexact conditional draws may move an effect by, as a part of their block's effects. It is
#: about the largest bias that was seen: 0.006 in a ball, and 0.011 under Clayton's copula.
BIAS_OF_NEIGHBOURS = 0.01
#: A limit on time: no more paths are drawn once the standard error of every effect is below this.
PRECISION_OF_EFFECTS = 0.002
#: With fewer rows for each column, half a table has under two for each slope of a regression.
MIN_ROWS_PER_COLUMN = 4

# The search for a small probability. The problems are those of examples/benchmarks/rare_events.py.

#: Limits on time: the runs that a margin's surrogate takes, and the points that guide a batch, in
#: up to so many inputs and in more.
MAX_SEARCH_RUNS_FITTED, SEARCH_POOL_SIZES, INPUTS_FOR_SMALLER_POOL = 400, (2**14, 2**13), 12
#: The latest runs near the threshold from which the mixture starts. It was not tuned.
RUNS_FOR_MIXTURE = 48
#: Where the median safe run has this part of the largest margin, the output is flat, and its sign
#: may tell more than its value. Elsewhere a classifier underrates noise, and overlooks kinks.
FLAT_OUTPUT_RATIO = 0.8
#: A failing run with this fitted margin, in units of a typical one, is no near miss.
UNEXPLAINED_MARGIN = 0.1
#: Above this relative half-width, a hundred importance-sampled runs do as well as the surrogate.
TRUSTED_HALF_WIDTH = 0.3
#: A surrogate that is not trusted gets half the runs, but at most these and some for each input.
RUNS_FOR_SURROGATE = 150, 5
#: With fewer runs near the threshold, even the surrogate of a smooth model may not be trusted yet.
MIN_LEARNING_RUNS = 24
#: One badly predicted run widens the interval for a batch or two, after which it is narrower than
#: before. So the surrogate is given up only if it was not trusted so many batches earlier either.
UNTRUSTED_BATCHES = 2
#: Fewer importance-sampled runs give no error bar, and fewer equally weighted failures among them
#: cannot show a heavy tail of the weights.
MIN_SAMPLED_RUNS, MIN_EFFECTIVE_FAILURES = 24, 15
#: The part of the importance-sampled runs that is drawn with no regard to the surrogate's margins.
UNIFORM_SHARE = 0.1
#: The others come from two proposals, in which the surrogate's uncertainty may inflate the
#: probability by these factors. Without the second, a noisy model's error is twice as large.
SAMPLING_INFLATIONS = 6, 40
#: One run in so many explores, and a search does not stop early with fewer than these for each
#: input. With 4 widened runs for each, one study in four missed the likelier of two regions in six
#: inputs, so fewer than the last get a warning.
EXPLORING_PER_INPUT, MIN_WIDE_PER_INPUT = 12, 6
#: The factor on the widening while no run has failed.
FURTHER_WIDENING = 1.4
#: The tests before an early stop: at least, and at most to close the gaps between the runs.
TESTING_RUNS = 24, 72
#: Those gaps may hold this share of a widened input. The problem "narrow band" has 0.023, and a
#: fixed 36 tests missed it in one study of two. Half of this would take about 50 more runs.
WIDEST_GAP = 0.02
#: So many last runs must hold no surprise. This and the next three were set once, and not tuned.
RECENT_RUNS_CHECKED = 24
#: A surprise is an error above so many deviations, and above this share of the predicted margin,
#: which counts as at least the third, in units of a typical one.
MAX_ERROR_DEVIATIONS, MAX_RELATIVE_ERROR, MARGIN_FLOOR = 4, 0.25, 0.01
#: An outlier lies this far below its prediction, in units of a typical margin. If smaller ones are
#: followed up too, kinks draw the runs away from the threshold, and RP57 errs four times as much.
OUTLIER_RESIDUAL = 0.2
#: The region without outputs is where more than this part of the classifier's trees say so. It
#: mirrors the confidence level, and was not tuned.
NO_OUTPUT_REGION_CHANCE = 0.05
#: Runs that narrow that region go where fewer than this part of the trees do. It was not tuned.
MAX_CHANCE_AT_EDGE = 0.25
#: With more inputs, the quadratic and the sparse kernel compete for the margin. They take the
#: problem "quadratic, 100 alike" to within 1%. In fewer inputs they were not tried.
MANY_SEARCH_INPUTS = 20
#: `RETUNING_GROWTH` rises with the inputs, as more parameters take more new runs to move. At 20
#: inputs that saves about a third of the tuning, and the errors stay under 1%.
RETUNING_GROWTH_BY_INPUTS = (8, 20), (RETUNING_GROWTH, 1.5)
# Calibration. The problems are those of examples/benchmarks/calibration_problems.py. Coverages are
# of 30 truths from the prior, with the quick surrogate of one hypercube, which errs far more than
# the noise.

#: The range of the factor on the surrogate's variance. On "peaks" at 100 runs, intervals cover 89%
#: with a fixed factor, 91% with (0.25, 16) and 93% with (1, 16). An upper end of 400 adds a point.
ERROR_FACTOR_RANGE = 0.5, 16
#: On "epidemic" at 30 runs, intervals cover 74% with 1, 92% with 0.5 and 100% with 0.25, and each
#: halving widens them 1.4 times. On "peaks" they cover 93% with 1, and 99% with 0.5.
DETERMINANT_WEIGHT = 0.5
#: The part of the runs in a local fit, and their least number. On "kink", that fit cuts the error
#: at the posterior from 10 noise deviations to 0.02. Other shares were not tried.
LOCAL_FIT_RUN_SHARE, MIN_LOCAL_RUNS = 1 / 3, 16
#: Rounds of moves before any sample is kept. With none, and without the proposals' wide twins, a
#: linear model's posterior with inferred noise had 0.8 of its variance. With both it has 0.97.
BURN_IN_ROUNDS = 2
#: A limit on time. For a curve of 300 steps, one stack takes a fifth of the time of six, and errs
#: 1.5 times as much.
KINDS_BETWEEN_BATCHES, STACKS_BETWEEN_BATCHES = ("anova", "radial"), 1

# The other constants of a calibration were set once, for the reasons given, and were not tuned.

#: Limits on time. The first is a power of two, as `EmpiricalCopula` needs.
POSTERIOR_SAMPLES, CALIBRATION_CANDIDATES, MAX_COMPONENTS = 2**12, 2**9, 8
#: For each coordinate, so that a component's covariance is well determined.
POINTS_PER_COMPONENT = 20
#: With this correlation between rounds, two rounds still hold 1.5 independent draws.
MIXED_CORRELATION = 0.3
#: The largest Kolmogorov-Smirnov distance. Two sound populations differ by about 0.03, and this is
#: a shift of 0.2 standard deviations.
MAX_KS_DISTANCE = 0.08
#: A run's weight in the errors' covariance falls by e over this share of the ranks, which leaves
#: half the runs effective. So many of the best-fitting runs give the typical size of the error.
NEAREST_SHARE, NEAREST_RUNS = 0.25, 5
#: A local fit is tried above this held-out error, in noise deviations, which moves no mean by more
#: than as many posterior deviations. It must cut the error by the second, so as not to win by
#: chance, and is not used where it lies more than the third of the overall fit's deviations off.
NEGLIGIBLE_ERROR, GAIN_OF_LOCAL_FIT, LARGEST_LOCAL_GAP = 0.05, 2, 5
#: Of inferred noise, over the misfit of a poor run. The first is ten times OUTPUT_PRECISION.
NOISE_LEVEL_RANGE = 1e-5, 3
#: The factor on the noise for the candidates, so that the runs surround the posterior.
POSTERIOR_WIDENING = 1.6
#: Of the first design: a quarter of 250 runs for twelve inputs.
FIRST_CALIBRATION_RUNS_PER_INPUT = 5
#: Twice what the sampling alone gives, which is up to 0.05 where the surrogate is exact.
NOTABLE_REDUCIBLE = 0.1
#: The level of each test of the residuals, and of ruling a point out.
MISFIT_WARNING_LEVEL = 0.001
#: A posterior presses against a bound if its median is in this outer share of the prior, and its
#: mean within so many deviations of the bound. That is 1.32 for a half normal, and 1.73 if flat.
OUTER_SHARE_OF_PRIOR, DEVIATIONS_FROM_BOUND = 0.1, 1.4
#: In total variation: that of a normal prior whose deviation is cut by a third.
UNDETERMINED_DISTANCE = 0.2
#: An input without effect changes a sample's weight by about this part, or less.
NEGLIGIBLE_LOG_LIKELIHOOD = 0.15
