"""Every tuned number of the solvers, with the benchmark that notices a change in it."""

from typing import ClassVar


class GoalSettings:
    FIRST_RANK = 2  # Ranks that are to be chosen grow from this one.
    GROWTH = 0.5  # Each stage adds this share of a rank,
    LEAST_GROWTH = 2  # and this many more.


class AutoSettings:
    """What `method="auto"` assumes. The costs themselves are in _run/costs.py."""

    TINY_ENTRIES = 1 << 18  # TT-SVD of so many entries, zeros included, is all but free.
    SMALL_DENSE = 1 << 22  # Under so many entries, a few more sweeps cost nothing that matters,
    QUICK_SVD = 2e8  # as long as TT-SVD takes under so many nanoseconds.
    TYPICAL_RANK = 16  # Costs are judged at this rank, if the ranks are yet to be chosen.
    TYPICAL_SWEEPS = 10  # A run at fixed ranks converges in about so many,
    SWEEPS_PER_FIT = 3  # and a sampled one evaluates its fit once in so many.
    SWEEPS_TO_MATCH_SVD = 4  # Exact ALS reaches the fit of TT-SVD in so many at fixed ranks,
    SWEEPS_TO_GROW = 20  # and in so many if its ranks must grow.
    SWEEP_TIME_PER_FIT = 2  # Sampled sweeps take so many times as long as their exact fits.


class AlsSettings:
    # Each sweep's draws, as a multiple of the default, and its step. The last pair repeats.
    EARLY_SCHEDULE = ((1 / 4, 1.0), (1 / 4, 1.4), (1 / 4, 1.4), (1 / 2, 1.2), (1, 0.8), (2, 0.6))
    LATE_SCHEDULE = ((3, 0.6), (4, 0.6), (4, 0.5), (4, 0.4), (4, 0.33), (4, 0.28), (4, 0.25))
    DRAWS_EXPONENT = 0.75  # A core's draws go as its unknowns to this power.
    NOISE_FOR_MORE_DRAWS = 0.04  # Draw more if a solution's squared noise is over this share,
    MOST_NOISE = 0.08  # and step shorter if it is still over this one.
    NEGLIGIBLE_GAIN = 5e-4  # Stop on a gain under this share of the fit, or of the error.
    CLEAR_GAIN = 0.02  # Go on after a gain over this share, however noisy the estimate.
    NOISY_FITS_COMPARED = 3  # Undamped sweeps have converged once so many fits show no gain.
    MOST_SWEEPS_PER_FIT = 10  # Their fit is evaluated at least this often.

    FEWEST_SPARSE_DRAWS = 1 << 16  # This is the paper's count.
    AMPLE_SPARSE_DRAWS = 1 << 18  # Aim at so many,
    SPARSE_DRAWS_PER_UNKNOWN = 64, 1024  # within these bounds.
    DENSE_DRAWS = 1024, 128, 8  # The least in all, for each unknown, and for each unknown and mode.
    FUNCTION_DRAWS = 64, 16, 4  # The same for a function.
    GROWING_DRAWS_PER_UNKNOWN = 4  # A given `samples` is raised to this as the ranks grow.
    GATHER_BYTES = 192 << 20  # The engine keeps this working space between updates.

    SPARE_RANKS = 2, 10  # The default start adds between so many to each rank,
    SMALL_TRAIN = 1 << 22  # if the train stays under the tensor's size or so many parameters.
    START_HALF_SWEEPS = 4  # It then makes so many half sweeps.
    LEAD_OVER_FLOOR = 1.5  # A start that holds this many times the heaviest fibres is kept unseen.
    GAUSSIAN_NORM = 1e-3  # A Gaussian start has this share of a sparse tensor's norm.
    SPARE_PREFIXES = 2  # A function's start fits so many more prefixes than the rank,
    SUFFIX_DRAWS = 3, 4  # on so many suffixes for each rank, and so many more.
    THINNING = 16  # The coarse start keeps one slice in so many,
    LARGEST_THINNED_BYTES = 1 << 26  # or fewer, to stay under this size.
    THINNED_NOISE = 1e-4  # It adds this share of random cores.

    # A sample's values are divided by their chances to this power. At 1 the sample is unbiased, but
    # the small values swamp it with noise. At 0 it overrates the patterns that have large values.
    UNBIASING = 0.75
    FEWEST_SLICE_ENTRIES = 8  # A stand-in drops the slices that hold less than so many entries do,
    MOST_DROPPED = 0.1  # up to this share of the squared norm in each mode,
    FEWEST_SLICES = 1024  # but keeps at least so many.

    SWEEPS_PER_STAGE = 2  # The ranks grow after so many sweeps.
    GROWTH_STOPS_AT = 0.5  # At this share of the target, rounding has nearly all of it to spend.
    NEGLIGIBLE_ERROR = 0.1  # Before growing, round away this share of the target.
    STALLED_RATIO = 0.9  # A function's error has stalled if two stages leave this share of it.
    BUDGET_PART_TO_JUDGE = 32  # The pace of gains counts from this part of the largest useful size.


class SvdSettings:
    OVERSAMPLING = 10  # Randomized TT-SVD has so many spare ranks,
    POWER_STEPS = 2  # and takes so many power steps.
    BLOCK_ENTRIES = 1 << 18  # TT-SVD reads so many entries at a time.
    ALWAYS_KEPT = 1 << 25  # It stores what a step leaves if that takes under so many bytes,
    KEPT_PART = 4  # or under one part in so many of an array in memory.
    WORTH_MERGING = 1 << 16  # It merges short modes into one step from so many entries,
    FEW_ROWS = 256  # up to so many rows, where the engine's Gram matrix is quicker than BLAS's,
    ROWS_PER_RANK = 8  # or so many for each kept rank,
    COLUMNS_PER_ROW = 16  # as long as the unfolding stays this wide.
    GUESSED_RANK = 8  # It expects an error target to need this rank, until it has seen more.


class CrossSettings:
    AIM = 0.6  # Interpolate to this share of max_error, and leave the rest for rounding.
    SHARE_OF_ROUNDING = 0.3  # At fixed ranks, interpolate to this share of what rounding loses.
    PIVOTS_PER_RANK = 2  # With spare pivots, rounding comes close to the best train.
    GROWTH_PART = 5  # A half sweep adds one part in so many to a bond's pivots.
    SWEEP_PROBES = 128  # Each sweep's error is estimated on so many entries,
    PROBE_PART = 32  # or on one part in so many of a budget.
    FIT_SLACK = 0.5  # A later train wins unless its error seems higher by this share.

    THRESHOLD_FALL = 0.5  # The next threshold is at most this share of the residual,
    THRESHOLD_MARGIN = 0.8  # or this share of what would just meet the aim,
    THRESHOLD_UNDER_MISS = 0.1  # or this share of the smallest miss.
    LEAST_THRESHOLD = 1e-4  # A pivot under this share of the aim would only add roundoff.
    PROBE_OVER_RESIDUAL = 4  # A probe becomes a pivot if its error is so many times the residual.
    RANKS_PER_WORST_PROBE = 4  # A sweep takes two such probes, and one more for so many ranks.

    GAIN = 0.7, 0.3  # A sweep has gained if the error, or the residual, falls to this share.
    MOST_IDLE_SWEEPS = 3  # The cross has stalled after so many sweeps without a gain or a pivot.
    PATIENCE = 0.3, 48  # With an error over the first, it goes on at least to the second as a rank.
    PATIENCE_WITH_PLATEAUS = 0.01, 128  # The same, if values repeat, as noisy ones would not.
    MOST_PARAMETERS = 1 << 22  # Without a budget, a larger train is not worth growing.
    BYTES_PER_ENTRY = 100  # Each parameter takes so many, with the cache and the copies.

    LOW_BUDGET = 5  # A budget is low once under so many times what was used is left.
    GAIN_ON_LOW_BUDGET = 0.5, 0.1  # It then takes these shares to count as a gain.
    WORST_FIRST = 0.2  # On a budget, a bond waits if it has under this share of the top residual.
    HALF_SWEEP_SHARE = 0.97  # A half sweep plans for this share of what is left.
    FIBRES_PER_SWEEP = 4  # A sweep needs so many of the longest fibres for each rank.

    ALWAYS_LISTED = 1 << 13  # A grid of so many entries is evaluated in full,
    MOST_LISTED = 1 << 21  # and so is one of up to so many,
    LISTING = 4  # once that costs only so many times the evaluations so far,
    LISTING_WITH_PLATEAUS = 16  # or so many if values repeat, since jumps hide single entries.
    LISTED_HALF_SWEEPS = 4  # So many exact half sweeps then follow TT-SVD.

    MISS_OVER_AIM = 2  # The search reports a miss that is so many times the aim,
    MISS_OVER_ERROR = 4  # so many times the error on the probes,
    MISS_OVER_RESIDUAL = 30  # and, if it is a single entry, so many times the residual.
    NEARLY_EXACT = 0.02  # A train is nearly exact at this share of the allowed error.
    ASCENTS = 4  # The search ascends from so many points,
    ASCENTS_IF_EXACT = 12  # or from so many if the train is nearly exact.
    MOST_PASSES = 3  # An ascent makes at most so many passes over the modes,
    STEEP = 30  # and goes on only while a pass raises the miss so many times.
    SPLICED = 512  # It tries so many spliced points,
    SPLICED_IF_EXACT = 4096  # or at least so many if the train is nearly exact.
    PIVOT_SHARE = 0.25  # This share of their halves come from pivots.
    MOST_SKEW = 4  # The others lean to a corner by a power of up to e to this,
    FREE_MODES = 0.7  # but for so many modes on average.
    DIAGONAL_POINTS = 33  # It tries so many points of the diagonal.
    LARGEST_DIGIT = 4  # Modes up to this size may be the digits of a number.
    ZERO_SHARE = 0.1  # If over this share of the entries are zero, nothing leads to the others,
    WIDE_PROBES = 1 << 15  # so it tries so many uniform points.
    FIRST_PROBES = 1 << 11, 1 << 15, 1 << 17  # It tries so many in turn while all are zero.
    SEARCH_PART = 3  # It uses at most one part in so many of what is left of a budget.

    HINT_SLACK = 3  # A hint may be missed by so many times the allowed error of the largest value.
    MOST_HINT_ERROR = 0.03  # That error counts as no more than this, however loose the target.
    MOST_HINTS = 64  # A sweep takes in at most so many.


class AveragingSettings:
    # Each round's share of the evaluations that are left, its step, and its spare ranks.
    ROUNDS = ((0.12, 1.0, 0), (0.3, 0.8, 1), (1.0, 0.75, 0))
    ENOUGH_DRAWS = 12  # A round with fewer draws for each unknown is merged with the last round,
    FEWEST_DRAWS = 4  # and that lowers its ranks if it has fewer than these.
    WITHOUT_BUDGET = 2  # Without a budget, it takes so many times the cross's evaluations.
    PROBE_SHARE = 0.02  # Each round chooses its ranks on this share of what is left,
    PROBES = 4, 4096  # within these bounds.


class CompletionSettings:
    HELD_OUT = 0.12  # Hold out this share of the known entries,
    MOST_HELD_OUT = 400_000  # but at most so many,
    FEWEST_TO_SPLIT = 12  # and none if there are fewer entries than these.
    LONG_FIBRE = 8  # If fibres hold so many known entries, an empty one is no accident.
    FEWEST_FIBRES = 20  # Whole fibres are held out only if there are more than so many,
    SPARSEST_WITH_GAPS = 100  # and if over one entry in so many is known.

    STRENGTH = 3.0  # The prior's variances are at first divided by this.
    STRENGTH_STEP = 3  # Tuning tries strengths that differ by this factor.
    REGROW_BELOW = 0.9  # If it lowers the error to this share, the ranks may grow again.
    FEWEST_FOR_A_MEAN = 4  # A prior has a mean if the core has so many slices.
    # No direction's variance falls under this share of what a slice's entries can tell apart, or it
    # could never come back. A stronger prior would starve more directions, so the share grows with
    # the square of the strength, up to the second number.
    LEAST_VARIANCE = 0.05, 2

    STAGE_SWEEPS: ClassVar = {"growing": 6, "lean": 5, "tuning": 8, "final": 25}  # The fewest.
    BURN_IN = 2  # A stage averages its draws after so many sweeps.
    GAIN_SWEEPS = 3  # It goes on while so many sweeps
    STEADY_GAIN = 0.04  # lower the error by this share,
    LONGEST_STAGE = 50  # up to so many sweeps.
    SWEEPS_KEPT_FOR_FINAL = 50  # Choosing ends when so many sweeps are left, or half of them.
    FEWEST_SWEEPS_TO_GROW = 30  # With fewer, a run starts at the given ranks.

    CLEAR_GAIN = 0.01  # The ranks grow while two stages lower the held-out error by this share.
    PATTERN_SHOWS_BELOW = 0.9  # They also grow until it is under this share of the mean's error,
    MOST_STAGES_WITHOUT_PATTERN = 8  # for at most so many stages.
    RANK_TOLERANCE = 0.003  # Take lower ranks if the held-out error rises by under this share,
    CHANCE_ENTRIES = 5  # plus the share that so many held-out entries make up.
    WIDEST_ROUNDING = 3  # The first rounding that is tried loses so many times the error.
    SPARE_PATTERNS = 4  # New patterns are sought with so many spare ranks,
    PATTERN_HALF_SWEEPS = 6  # in so many half sweeps.
    PATTERN_STEP = 0.7  # This share of them is added, since all could fit a few entries exactly.
    LIMITS = 640, 1.25  # The most unknowns in a slice, and parameters for each entry.
    ALWAYS_ALLOWED_RANK = 3  # This rank is allowed however few the entries are.

    # With this many parameters for each entry, the noise of the draws can hide an exact fit.
    TRIAL_PARAMETERS_PER_ENTRY = 0.1
    TRIAL_TOLERANCE = 0.4  # A trial at low ranks may then start with this share more error,
    TRIAL_SIZE = 0.8  # if that leaves under this share of the parameters.

    TARGET_LIMITS = 2500, 10  # These replace LIMITS if there is a max_error.
    TARGET_NOISE_PART = 10  # The prior then takes one part in so many of the error for noise.
    GROWTH_STOPS_AT = 0.5  # A stage ends early at this share of the target.
    NEGLIGIBLE_ERROR = 0.2  # Before growing, round away this share of the target.
