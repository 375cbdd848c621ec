"""Every tuned number of the mixture, with its reason, under the step that uses it.

Gains are in nats a row unless a comment says otherwise.
"""

from typing import NamedTuple

# --- Encode ---------------------------------------------------------------------------

# Starts are sought on a small sample, and the model is chosen on a medium one. Each
# optimum needs about 100 rows a component to be told from the others.
SEARCH_ROWS, SELECTION_ROWS = 1200, 5000
# A categorical ordered column is cut into at most this many groups of values, so that a
# component's shares stay estimable.
MOST_CATEGORIES = 8
# With this share of its rows on one value, an inflated column is too far from normal.
LARGE_HEAP = 0.25
# Wrong cells lie beyond a gap of this many mean excesses: e⁻⁹ under a Pareto tail.
GAP = 9.0
# More of a column than this beyond a gap is a cluster, unless it is one repeated code.
MOST_WRONG, MOST_CODED = 0.012, 0.1
# With more continuous columns, whole covariance matrices are too slow to search among.
MOST_FULL_RANK = 64
# The search among factor scores then costs no more than one among that many columns.
MOST_FACTORS = 40

# --- Initialise -----------------------------------------------------------------------

# The principal axes are divided by these powers of their variances. Clusters that lie
# side by side along a dominant direction only show once that direction is played down.
WHITENING = (0.0, 0.25, 0.5)
# k-means runs on each of those views.
K_MEANS_RUNS = 6
# Cycles of three iterations for all starts, for the best few, and for the very best.
SHORT_RUN, MEDIUM_RUN, LONG_RUN = 2, 3, 25
N_MEDIUM_RUNS, N_LONG_RUNS = 5, 3
# After a few iterations, a run hardly ever wins if it is this far behind another such run,
# or behind an optimum.
HOPELESS, HOPELESS_CHALLENGER = 0.4, 0.15
# A cycle that gains less than this no longer changes the ranking of the runs.
SEARCH_TOL = 3e-4
# With more products than this in an iteration, the search takes three starts only.
MOST_PRODUCTS = 5e6
# Rounds of split and merge.
MOST_MOVES = 4
# Above the first normalised entropy, a skew may stand in for a wrong boundary, and margins
# may be equal. Above the second, clusters are hardly apart: a little less is no evidence.
OVERLAP, HEAVY_OVERLAP = 0.2, 0.35
# Among overlapping clusters, one that more columns show is favoured by a prior: of this many
# rows times the sum of the columns' information. Above this entropy, clusters overlap.
SUPPORT_ROWS, SLIGHT_OVERLAP = 300, 0.05
# A category with this share of all columns' information on the clusters is all that they show.
ONE_CATEGORY = 0.9
# A seeded start must lead by this. Overlapping clusters have many optima that differ by
# less, among which the seed would otherwise choose.
CLEAR_LEAD = 0.05
# Discrete columns join the copula if that gains this much for each of their cells. Weaker
# dependence is what tells their clusters apart, and must not be explained away.
JOINING_GAIN = 0.025
# Between these numbers of rows, that gain falls as 1/n: more rows tell the two apart.
JOINING_ROWS = 2000, 10_000
# A row costs the cube of its number of joined columns, and more than these take minutes.
MOST_JOINED = 40

# --- EM -------------------------------------------------------------------------------


class Penalties(NamedTuple):
    """The constants of the objective, with the symbols of docs/mixture-method.md."""

    # δ: this share of each column's pooled variance is added to every covariance, so that
    # columns which nearly determine each other do not dictate the clusters. None takes
    # the share from each column's description.
    ridge: float | None
    # c: above 1, a small cluster gains less by adopting the unusual rows of another.
    covariance_cost: float
    # The choices of α.
    category_rows: tuple[float, ...]
    # The largest ε. While searching, a larger background would swallow a cluster.
    most_background: float


SEARCH = Penalties(0.002, 1.5, (1.0,), 0.01)
FINAL = Penalties(None, 1.0, (*(2.0**k for k in range(8)), 512.0, 1e5), 0.1)
# The choices of ν, from nearly separate covariances to equal ones.
COVARIANCE_ROWS = tuple(2.0**k for k in (*range(-2, 14), 16, 20))
# A background whose rows gain fewer nats each is only one more cluster.
STRAY_GAIN = 3.0
# The objective may fall by rounding error, relative to its size; and in each row with
# several correlated intervals, by the error of expectation propagation.
ROUNDING_ERROR, PROPAGATION_ERROR = 1e-8, 0.01
# A tolerance counts for each row, or for this many rows a parameter if that is more. The
# default then stops where an iteration moves the parameters by 0.06 standard errors.
TOLERANCE_ROWS = 20
# Stepwise EM: the most parts, and the share of the moments that each part replaces. Long
# steps forget the sample that gave the start.
MOST_PARTS, STEP_LENGTH = 40, 0.85

# --- Refine the families --------------------------------------------------------------

# A component with fewer rows has nothing to estimate a spread from.
FEWEST_ROWS = 1.5
# The rows, as (a, b) in a + b × columns, that one component needs before families are
# compared at all, and that each needs to choose. Fewer cannot tell copulas apart.
ROWS_TO_REFINE, ROWS_TO_CHOOSE = (150, 10), (40, 5)
# Families are chosen on the complete rows, if those have this share of the weight.
MOSTLY_COMPLETE = 0.9
# Between a sample and all rows, one iteration takes each of these shares of the rows.
GROWING_SHARES = (0.06, 0.12, 0.25, 0.5)
# Rounds of choosing, and the iterations between them.
SELECTION_ROUNDS, ITERATIONS_PER_ROUND = 4, 15
# A component chooses again once this share of its rows has changed.
TURNOVER = 0.1
# The refinement is given up if its first choice is this far behind the pooled model.
FAR_BEHIND = 0.02
# Powers are fitted without closed forms, which is too slow for wider tables.
MOST_POWER_COLUMNS = 6
# With fewer rows a component, overlapping clusters do not reveal their copulas.
ROWS_FOR_OVERLAP = 500
# Archimedean restarts need this entropy of a row's assignment, in nats. Separated
# clusters gain nothing from them.
RESTART_OVERLAP = 0.1
MOST_RESTARTS = 3

# --- Merge ----------------------------------------------------------------------------

# Beyond the first number of components, "auto" goes on only while their normalised entropy is
# below the second. For a given n_clusters it tries twice the first.
MANY_COMPONENTS, HARDLY_ANY_OVERLAP, MOST_COMPONENTS = 12, 0.02, 64
# Before merging, one more component is kept unless BIC is this much worse. A merge can undo
# a split, but nothing undoes its absence.
WEAK_EVIDENCE = 8.0
# Two equal normal clusters have these links at about 3.3 and at 2.5 deviations apart. The
# second is needed to merge the last two.
WEAKEST_LINK, WEAKEST_LAST_LINK = 0.045, 0.13
# If one component fits as well as the mixture, this is enough for any merge.
WEAKEST_INNER_LINK = 0.02
# A valley this deep, and this many standard errors below the peaks, separates any pair.
DEEP_VALLEY, VALLEY_ERRORS = 0.8, 2.5
# A more scattered group with fewer rows than this, plus one a column, is a tail.
FEWEST_IN_CLUSTER = 10

# --- Steer -----------------------------------------------------------------------------

# With few labels, the discriminant's covariance takes this share from a sphere.
LABEL_SHRINKAGE = 0.3
# Groupings that agree in this share of the rows are the same, and the likelier is kept.
SAME_GROUPING = 0.95
# A cluster with this much of the least size takes its nearest rows; a smaller one is given up.
NEARLY_LARGE_ENOUGH = 0.75
# Weights that had to be multiplied by more than e to this power would misstate the shares.
MOST_RAISING = 3.0
# An alternative has an adjusted Rand index below this with every other grouping.
OTHER_GROUPING = 0.75
# With this tolerance EM stops after two iterations, and so stays near its start.
HOLDING_TOL = 1.0
# The principal axes in which the rest of a table is searched for another grouping.
MOST_AXES = 12

# --- Streams and profiles -------------------------------------------------------------

# A fit to m rows of the past falls short of one to all by n_parameters/(2m), so this many
# rows a parameter cost 0.005.
ROWS_PER_PARAMETER = 100
# The least sample that stands for a stream, and the largest from which a profile is made.
SAMPLE_ROWS = 20_000
# A chunk starts from a good fit, so a few iterations are enough.
STREAM_ITERATIONS = 3
