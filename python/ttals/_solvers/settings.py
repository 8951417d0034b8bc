"""The tuned numbers of the solvers. Each stands under the script in bench/ that notices it."""


class GoalSettings:
    # Benchmark: tuning.py targets
    FIRST_RANK = 2  # Ranks that are to be chosen grow from this one.
    GROWTH = 0.5  # Each stage adds this share of a rank.
    EXTRA_GROWTH = 2  # Each stage also adds this to every rank.
    GROWTH_STOPS_AT = 0.5  # Growth ends at once if the error is under this share of the target.
    NEGLIGIBLE_ERROR = 0.1  # Before ranks grow, rounding takes this share of the target.

    # Benchmark: beside_cp.py
    SHARE_OF_SVD = 0.8  # An SVD spends this share of the target if mode ranks are chosen after it.


class AutoSettings:
    """What `method="auto"` assumes. The costs themselves are in _run/costs.py."""

    # Benchmark: tuning.py dense
    TINY_ENTRIES = 1 << 18  # TT-SVD is all but free up to this size, zeros included.
    SMALL_ENTRIES = 1 << 22  # An array under this size gets sweeps after a quick TT-SVD.
    QUICK_SVD = 2e8  # TT-SVD counts as quick under this many nanoseconds.
    SWEEPS_TO_MATCH_SVD = 4  # Exact ALS reaches the fit of TT-SVD in this many sweeps.
    SWEEPS_TO_GROW = 20  # It takes this many if its ranks must grow.
    TYPICAL_RANK = 16  # Costs are judged at this rank if the ranks are yet to be chosen.
    SWEEP_TIME_PER_FIT = 2  # Sampled sweeps get this multiple of the time of their exact fits.

    # Benchmark: crossover.py auto
    TYPICAL_SWEEPS = 10  # A sparse run at fixed ranks converges in about this many sweeps.
    SWEEPS_PER_FIT = 3  # A sampled run evaluates its fit about this often.
    OVER_RELAXED_FROM = 1 << 24  # From this many nonzeros, exact sweeps overshoot and stop early.
    OVER_RELAXED_SWEEPS = 4, 1.5  # About this many follow a sample's start, and a thinned one.
    COST_OF_MEMORY = 2  # A plan that builds indexes in memory must be this many times as quick.
    CHEAP_PASS = 1 << 22  # An indexed file of fewer nonzeros is read whole wherever that helps.
    SHORT_RUN = 5e8  # It is sampled all the same if that loses under this many nanoseconds.


class AlsSettings:
    # Benchmark: tuning.py sparse
    # Each sweep's draws, as a multiple of the default, and its step. The last pair repeats.
    EARLY_SCHEDULE = ((1 / 4, 1.0), (1 / 4, 1.4), (1 / 4, 1.4), (1 / 2, 1.2), (1, 0.8), (2, 0.6))
    LATE_SCHEDULE = ((3, 0.6), (4, 0.6), (4, 0.5), (4, 0.4), (4, 0.33), (4, 0.28), (4, 0.25))
    DRAWS_EXPONENT = 0.75  # A core's draws grow as its unknowns to this power.
    NOISE_FOR_MORE_DRAWS = 0.04  # Draw more if the squared noise is over this share of the train.
    MOST_NOISE = 0.08  # Take shorter steps if it is still over this share.
    NEGLIGIBLE_GAIN = 5e-4  # Damped sweeps stop on a gain under this share of the fit or error.
    CLEAR_GAIN = 0.02  # They go on after a gain over this share, however noisy the estimate.
    NOISY_FITS_COMPARED = 3  # Undamped sweeps stop once this many fits in a row show no gain.
    FEWEST_SPARSE_DRAWS = 1 << 16  # The default draws are at least the paper's.
    AMPLE_SPARSE_DRAWS = 1 << 18  # They are this many if the next bounds allow it.
    SPARSE_DRAWS_PER_UNKNOWN = 64, 1024  # They stay within these multiples of the unknowns.
    SPARE_RANKS = 2, 10  # The default start's spare ranks stay within these bounds.
    SPARE_SHARE = 0.5  # They are this share of the ranks, and twice that on a sample.
    START_HALF_SWEEPS = 4  # The start makes this many half sweeps.
    LEAD_OVER_FLOOR = 1.5  # A start is kept unchecked at this multiple of the heaviest fibres.
    GAUSSIAN_NORM = 1e-3  # A Gaussian start has this share of a sparse tensor's norm.
    # A sample's values are divided by their chances to this power. At 1 the sample is unbiased, but
    # the small values swamp it with noise. At 0 it overrates the patterns that have large values.
    UNBIASING = 0.75
    FEWEST_SLICE_ENTRIES = 8  # A stand-in drops slices that weigh less than this many entries.
    MOST_DROPPED = 0.1  # It drops at most this share of the squared norm in each mode.
    FEWEST_SLICES = 1024  # It keeps at least this many slices in each mode.
    MOST_NOISE_IN_RESULT = 0.05  # Exact sweeps follow if the draws cost more of the squared norm.
    SPARE_DIRECTION = 1e-3  # Or if each bond has a direction under this share of the error,
    LEAST_MISSED_PATTERN = 1e-4  # as long as the error is over this.

    # Benchmark: tuning.py dense
    # The default draws: the least in all, for each unknown, and for each unknown and mode.
    DENSE_DRAWS = 1024, 128, 8
    FUNCTION_DRAWS = 64, 16, 4  # A function gets fewer, since each costs a fibre of evaluations.
    MOST_SWEEPS_PER_FIT = 10  # Undamped sweeps evaluate their fit at least this often.
    SPARE_PREFIXES = 2  # A function's start fits this many more prefixes than the rank.
    SUFFIX_DRAWS = 3, 4  # It draws the first number of suffixes for each rank, plus the second.
    THINNING = 16  # The coarse start keeps the longest mode's slices at this stride.

    # Benchmark: tuning.py targets
    SWEEPS_PER_STAGE = 2  # The ranks grow after this many sweeps.
    GROWING_DRAWS_PER_UNKNOWN = 4  # A given `samples` is raised to this as the ranks grow.
    STALLED_RATIO = 0.9  # A function's error has stalled if two stages leave this share of it.
    SMALL_TRAIN = 1 << 22  # This many parameters are affordable whatever the tensor's size.
    PACE_COUNTS_FROM = 1 / 32  # Gains are extrapolated from this share of the largest useful size.

    # Benchmark: scaling.py rank
    COSTLY_GRAM = 256  # From this many unknowns, a damped update may do without its Gram matrix.
    LOW_FIT = 0.5  # It does so while the train holds under this share of the squared norm.

    # Benchmark: tuning.py factored
    REDUCED_DRAWS_PER_UNKNOWN = 16  # In damped sweeps, a reduced core gets at least this many.
    REDUCED_TOLERANCE = 0.05  # Its conjugate gradients stop at this share of the first residual.

    # Benchmark: memory.py dense
    LARGEST_THINNED_BYTES = 1 << 26  # The coarse start's stride grows to keep its copy under this.

    # Benchmark: indexed.py sizes
    GATHER_BYTES = 192 << 20  # The engine keeps this working space between sampled updates.


class FirstCallSettings:
    # Benchmark: crossover.py auto
    THINNED_PER_PARAMETER = 4  # The thinned copy has this many nonzeros for each parameter.
    FEWEST_THINNED = 1 << 22  # It has at least this many.
    LEAST_THINNING = 8  # But it has no more than one in this many of the tensor's.
    FLOOR_SHARE = 0.6  # The floor is this share of the mean product of the slices' norms.
    THINNED_STEPS = 1, *(1.6,) * 6, 1.2  # The copy gets a sweep with each of these steps.
    STEP = 1.3  # The sweeps over all nonzeros take this step.
    LAST_GAIN = 0.01  # They stop on a gain under this share of the fit or the error.


class LongModeSettings:
    # Benchmark: tuning.py long
    FEWEST_SLICES = 1 << 14  # A mode keeps this many slices, and all of up to twice as many.
    DROPPED_FIT = 0.03  # Those that it drops may carry this share of the train's squared norm.
    LOST_PATTERN = 0.01  # This replaces it if they hold a pattern of their own.
    BUCKETS = 1 << 12  # The trial adds a mode's light slices into this many.
    REPEATED_SWEEP = 3  # The schedule's sweep at this position costs little beside the passes.
    REPEATS = 5  # So it is made this many more times.

    # Benchmark: long_modes.py
    FEWEST_PARAMETERS = 1 << 21  # A smaller train is solved with all of its slices.
    ENTRIES_PER_PARAMETER = 16  # So is one with more nonzeros for each, as passes then cost more.


class ChoosingSettings:
    # Benchmark: beside_cp.py
    FIRST_RANK = 16  # The search starts at this rank if no budget decides the train's size.
    MOST_STAGES = 16  # It makes at most this many sweeps.
    LEAST_GAIN = 0.003  # It stops on a gain under this share of the fit or the error.
    DECIDING_SWEEPS = 40  # The runs that compare the best choices make at most this many.
    CLEAR_LEAD = 0.005  # Another order must beat the tensor's own by this share.
    LEAD_ON_SAMPLE = 0.03  # This replaces it if the trials run on a sample of the slices.
    TRIED_NONZEROS = 1 << 20  # That sample has about this many nonzeros.
    FEWEST_SLICES = 128  # It keeps at least this many slices of each mode.
    MOST_SEARCHED = 1 << 25  # With more nonzeros than this, the ranks too come from a sample.
    EXHAUSTIVE_MODES = 7  # Up to this many modes, every unfolding's spectrum is found.
    MOST_SPECTRA = 400  # With more modes, about this many are.
    BEGINNINGS_PER_SET = 4  # The search for orders keeps this many for each set of modes.
    ORDER_POWERS = 1, 4  # The orders are ranked by the sums of these powers of their losses.
    SPARE_ORDERS = 2  # The budget is allocated for this many more orders than are listed.
    FEW_MODES = 4  # Up to this many modes, every order gets a brief trial.
    BRIEFLY_TRIED = 1 << 18  # That runs on about this many of a sparse tensor's nonzeros.
    MOST_RIVALS = 4  # No more orders get a whole trial, beside the tensor's own.
    TRIED_ENTRIES = 3 << 20  # Fewer do if their entries together would be more than this.
    SPECTRUM_RANKS = 16, 64  # The count of singular values stays within these bounds.
    SPECTRUM_REACH = 6  # Under a budget, it is this multiple of the single rank that fits.
    POWER_STEPS = 1  # A sparse unfolding gets this many power steps.
    SAMPLED_IN_ALL = 1 << 21  # The sparse unfoldings have this many entries together,
    FEWEST_SAMPLED = 1 << 14  # and at least this many each.
    COLUMNS_PER_RANK = 4  # A dense one has this many columns for each singular value.
    MEMORISING = 0.5  # A train with more parameters than this for each entry is not validated.
    HELD_OUT = 0.15  # This share of the events selects the ranks, and as many validate them.
    REFITS = 4  # The train that is validated gets this many half sweeps on all other events.


class SvdSettings:
    # Benchmark: tuning.py dense
    OVERSAMPLING = 10  # Randomized TT-SVD has this many spare ranks.
    POWER_STEPS = 2  # It takes this many power steps.

    # Benchmark: dense_table.py
    BLOCK_ENTRIES = 1 << 18  # TT-SVD reads this many entries at a time.
    WORTH_MERGING = 1 << 16  # It merges short modes into one step only from this many entries.
    FEW_ROWS = 256  # Up to this many rows, the engine's Gram matrix is quicker than BLAS's.
    ROWS_PER_RANK = 8  # Merged modes may have more rows than that, up to this multiple of the rank.
    COLUMNS_PER_ROW = 16  # They must leave the unfolding at least this wide.
    GUESSED_RANK = 8  # An error target is expected to need this rank, until more are seen.

    # Benchmark: memory.py capped
    ALWAYS_KEPT = 1 << 25  # What a step leaves is stored if it takes under this many bytes.
    SHRINKAGE_TO_KEEP = 4  # It is also stored if an array in memory is this many times as large.


class CrossSettings:
    # Benchmark: tuning.py functions
    AIM = 0.6  # Interpolate to this share of max_error, and leave the rest for rounding.
    SHARE_OF_ROUNDING = 0.3  # At fixed ranks, interpolate to this share of what rounding loses.
    PIVOTS_PER_RANK = 2  # With this many, rounding comes close to the best train.
    PIVOTS_PER_NEW_PIVOT = 5  # A half sweep adds one pivot, and one more for each this many.
    SWEEP_PROBES = 128  # Each sweep's error is estimated on this many entries.
    BUDGET_PER_PROBE = 32  # A budget must have this many evaluations for each of those.
    THRESHOLD_FALL = 0.5  # The next threshold is at most this share of the residual.
    THRESHOLD_MARGIN = 0.8  # It is also at most this share of what would just meet the aim.
    PROBE_OVER_RESIDUAL = 4  # A probe becomes a pivot at this multiple of the residual.
    WORST_FIRST = 0.2  # On a budget, a bond waits if it has under this share of the top residual.
    HALF_SWEEP_SHARE = 0.97  # A half sweep plans for this share of what is left of a budget.
    FIBRES_PER_SWEEP = 4  # A sweep needs this many of the longest fibres for each rank.
    GAIN_ON_LOW_BUDGET = 0.5, 0.1  # These shares replace GAIN once a budget is low.
    ALWAYS_ENUMERATED = 1 << 13  # A grid of up to this many entries is evaluated in full.
    ENUMERATION_COST = 4  # A larger one is, at this multiple of the evaluations so far.
    ENUMERATION_COST_WITH_PLATEAUS = 16  # This replaces it if values repeat, as at jumps.
    ENUMERATED_HALF_SWEEPS = 4  # This many exact half sweeps then follow TT-SVD.
    MISS_OVER_RESIDUAL = 30  # The search reports a single entry at this multiple of the residual.
    ASCENTS = 4  # It ascends from this many points.
    SPLICED = 512  # It tries this many spliced points.
    PIVOT_SHARE = 0.25  # This share of their halves come from pivots.
    MOST_SKEW = 4  # The other halves lean to a corner by a power whose logarithm is up to this.
    FREE_MODES = 0.7  # This many of their modes, on average, do not lean.
    DIAGONAL_POINTS = 33  # The search tries this many points of the diagonal.
    ZERO_SHARE = 0.1  # A function has many zeros if over this share of its entries are zero.

    # Benchmark: tuning.py noise
    FIT_SLACK = 0.5  # A later train wins unless its error seems higher by this share.
    RANKS_PER_WORST_PROBE = 4  # A sweep takes in two probes, and one more for each this many ranks.
    GAIN = 0.7, 0.3  # A sweep has gained if the error, or the residual, falls to this share.
    LOW_BUDGET = 5  # A budget is low once less than this multiple of what was used is left.
    MOST_IDLE_SWEEPS = 3  # The cross has stalled after this many sweeps with no gain and no pivot.
    LARGE_ERROR = 0.3  # A larger error may show no gain at first, so it does not count as noise.
    RANK_FOR_LARGE_ERROR = 48  # With such an error, the cross goes on at least to this rank.
    LARGEST_DIGIT = 4  # Modes up to this size may be the digits of a number.

    # Benchmark: tuning.py survey
    LARGE_ERROR_WITH_PLATEAUS = 0.01  # This replaces LARGE_ERROR if values repeat, unlike noise.
    RANK_WITH_PLATEAUS = 128  # This then replaces RANK_FOR_LARGE_ERROR.
    MISS_OVER_AIM = 2  # The search reports a miss at this multiple of the aim.
    NEARLY_EXACT = 0.02  # A train is nearly exact at this share of the allowed error.
    ASCENTS_IF_EXACT = 12  # This then replaces ASCENTS.
    SPLICED_IF_EXACT = 4096  # This then is the least that replaces SPLICED.
    LINES = 1024  # But they stay under this multiple of the longest mode, to bound the arithmetic.
    BISECTIONS_PER_RANK = 32  # The search for jumps makes at least this many for each rank.
    LONGEST_FEATURE = 512  # One search follows thin features for at most this many entries.
    MOST_PASSES = 3  # An ascent makes at most this many passes over the modes.
    STEEP = 30  # It goes on only while a pass raises the miss by this factor.
    WIDE_PROBES = 1 << 15  # A function with many zeros gets this many uniform points.
    FIRST_PROBES = 1 << 11, 1 << 15, 1 << 17  # These are tried in turn while all values are zero.
    SEARCH_SHARE = 1 / 3  # A search takes at most this share of what is left of a budget.

    # Benchmark: tuning.py hints
    LEAST_THRESHOLD = 1e-4  # A pivot under this share of the aim would only add roundoff.
    HINT_SLACK = 3  # A hint may be missed by this multiple of the largest value's allowed error.
    MOST_HINT_ERROR = 0.03  # That error counts as no more than this, however loose the target.
    MOST_HINTS = 64  # A sweep takes in at most this many hints.


class AveragingSettings:
    # Benchmark: tuning.py noise
    # Each round's share of the evaluations that are left, its step, and its spare ranks.
    ROUNDS = ((0.12, 1.0, 0), (0.3, 0.8, 1), (1.0, 0.75, 0))
    ENOUGH_DRAWS = 12  # A round with fewer draws for each unknown is merged with the last round.
    FEWEST_DRAWS = 4  # The last round lowers its ranks if it has fewer for each unknown.
    WITHOUT_BUDGET = 2  # Without a budget, it takes this multiple of the cross's evaluations.
    PROBE_SHARE = 0.02  # Each round chooses its ranks on this share of what is left.
    PROBES = 4, 4096  # The count of those probes stays within these bounds.


class CompletionSettings:
    # Benchmark: tuning.py completion
    HELD_OUT = 0.12  # This share of the known entries is held out.
    FEWEST_TO_SPLIT = 12  # With fewer known entries than this, none is.
    STRENGTH = 3.0  # The prior's variances are at first divided by this.
    STRENGTH_STEP = 3  # Tuning tries strengths that differ by this factor.
    FAR_BETTER = 0.9  # A model with this share of the error is far better, and may grow again.
    # No direction's variance falls under this share of what a slice's entries can tell apart, or it
    # could never come back. A stronger prior would starve more directions, so the share grows with
    # the square of the strength, up to the second number.
    LEAST_VARIANCE = 0.05, 2
    STAGE_SWEEPS = 6, 5, 8, 8, 25  # A stage has at least this many sweeps, in the order of `Phase`.
    BURN_IN = 2  # A stage averages its draws after this many sweeps.
    GAIN_SWEEPS = 3  # A stage's gain is taken over this many sweeps.
    STEADY_GAIN = 0.04  # A stage goes on while those lower the error by this share.
    LONGEST_STAGE = 50  # A stage that chooses has at most this many sweeps.
    SWEEPS_KEPT_FOR_FINAL = 50  # Choosing ends when this many sweeps are left, or half of them.
    FEWEST_SWEEPS_TO_GROW = 30  # With fewer sweeps than this, a run starts at the given ranks.
    CLEAR_GAIN = 0.01  # The ranks grow while two stages lower the error by this share.
    RANK_TOLERANCE = 0.003  # Take lower ranks if the held-out error rises by under this share.
    CHANCE_ENTRIES = 5  # That share is raised by this number over the count of held-out entries.
    WIDEST_ROUNDING = 3  # The first rounding that is tried loses this multiple of the error.
    SPARE_PATTERNS = 4  # New patterns are sought with this many spare ranks.
    PATTERN_SWEEPS = 3  # The search for them makes this many sweeps.
    PATTERN_STEP = 0.7  # This share of them is added, since all could fit a few entries exactly.
    PARAMETERS_PER_ENTRY = 1.25  # Chosen ranks stop at this many parameters for each known entry.
    ALWAYS_ALLOWED_RANK = 3  # This rank is allowed however few the entries are.
    # From this many parameters for each entry, the noise of the draws can hide an exact fit.
    TRIAL_PARAMETERS_PER_ENTRY = 0.1
    TRIAL_TOLERANCE = 0.4  # A trial at low ranks may then start with this share more error.
    TRIAL_SIZE = 0.8  # The trial must have under this share of the parameters.
    TARGET_PARAMETERS_PER_ENTRY = 10  # This replaces PARAMETERS_PER_ENTRY if there is a max_error.
    TARGET_NOISE_SHARE = 0.1  # The prior then takes this share of the error for noise.

    # Benchmark: completion.py estimates
    GAP_SAMPLE = 32  # The gaps around this many unknown entries are measured.
    LARGE_GAP = 16  # A gap is large if as much of the tensor holds this many known entries.
    LARGEST_GAP = 0.1  # A gap over this share of the tensor is too large to be held out.
    HELD_OUT_IN_LARGE_GAPS = 1.5  # Large gaps are few, so they get this multiple of their share.
    HELD_OUT_IN_SMALL_GAPS = 0.5  # Small ones get at least this multiple, however rare they are.
    MOST_UNCOVERED = 0.1  # A run warns if validation cannot speak for this share of the gaps.
    DENSITY_RANK = 3  # A train of this rank models where entries are known.
    THIN_DENSITY = 0.2  # An entry is far from them if it gives under this share of the usual.
    CLEARLY_UNLIKE = 0.3  # This share more of the unknown entries than of the held-out must be so.
    UNKNOWN_SAMPLE = 4096  # The standard errors of this many unknown entries can lower the fit.
    KEPT_DRAWS = 8  # Standard errors come from this many draws.
    OUTLIER_KURTOSIS = 100  # A run starts with heavy tails if the values' kurtosis is over this.
    HEAVY_KURTOSIS = 4  # It tries them later if the residuals' is over this.
    GROSS_OUTLIER = 0.2  # A residual is one if it holds this share of the squared error.
    GAIN_OF_OUTLIERS = 0.3  # There are many if heavy tails cut the typical residual to this share.
    MOST_LAGS = 8  # A slice of an ordered mode is predicted from up to this many on each side.
    SLICES_PER_LAG = 5  # The mode must have this many slices for each of those.
    LAG_SHRINKAGE = 2  # A lag counts if its square is over this multiple of its variance by chance.
    FEWEST_FOR_A_SPREAD = (
        8  # A mode's spreads are measured if its slices average this many entries.
    )
    UNLIKE_SPREADS = 10  # Scaling is tried if the spreads of a mode's slices differ by this factor.
    UNIT_TRIAL_SWEEPS = 24  # Each of the two trials has this many sweeps.
    SCALING_GAIN = 1.3  # The slices are scaled if that typically divides their errors by this.
    MOST_NOISE_RATIO = 4  # A slice's noise then corrects its scale by up to this factor.

    # Benchmark: completion.py large
    MOST_HELD_OUT = 400_000  # No more entries than this are held out.
    DENSITY_FOR_GAPS = 0.01  # Clustered gaps are looked for only if over this share is known.
