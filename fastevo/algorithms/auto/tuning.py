"""auto's tuning constants. n is the number of variables, and a length is a share of the box.

The shares of the searches are in `lineup`. Each solver's own constants are in its file.
"""

from fastevo.solvers.bfgs import Cutoff

# The plan for the budget
FIRST_STAGE = 10_000
"""The most evaluations a variable to plan for at first."""
FIRST_OPEN_STAGE = 1000
"""The same without `max_evals`."""
STAGE_GROWTH = 3
"""Later the plan is for so many times what has been spent."""
PATIENCES_A_RUN = 3
"""The budget that a `patience` stands for, as a multiple of it."""
RESERVE_SHARE, RESERVE_MOST = 0.05, 30
"""A turn leaves this share of the plan, or so many evaluations a variable, to refine its best."""
LEAST_TURN = 10
"""Evaluations a variable that a turn may plan for in any case."""

# When models repay their cost
MODEL_BUDGET = 300
"""The most evaluations a variable."""
MODEL_EVALUATIONS = 2000
"""The most in all."""
MODEL_VARIABLES = 20
MODEL_WORKERS = 2
"""The trust region takes one point at a time, so more workers do better with differences."""
TRUST_REGION_BUDGET = 30
"""Evaluations a variable, after which it hands over to BFGS."""

# The first sample
SAMPLE_LEAST, SAMPLE_MOST = 6, 100
SAMPLE_EACH = 2
"""Points a variable."""
SAMPLE_SHARE = 0.05

# Pausing
QUANTUM = 0.1
"""The share of the plan after which a turn must show progress, or let others in."""
LEAST_QUANTUM = 100
"""Evaluations a variable that a quantum has in any case, up to half the plan."""
REAL_GAIN = 0.05
"""What the leading turn must gain in a quantum, as a share of its lead over the last place."""
CONVERGING = 0.5
"""A turn whose spread of values shrinks to this share in a quantum will soon end by itself."""
CATCH_UP = 2
"""A turn that is behind must be on course to catch up within so many quanta."""

# Credit
PLACES = 8
"""How many of the best distinct points earn it."""
PLACE_DECAY = 0.6
"""What a place is worth, beside the one above it. All places together are worth 1."""
LEAST_CREDIT = 0.2
"""That of a search that has found nothing."""
SAME_POINT = 0.01
"""Points that differ by less than this in every variable count as one."""
SAME_SCORE = 1e-12
"""Likewise scores, as a share of their size."""

# Descents
OPENING_RADIUS = 0.3
OPENING_SHARE = 0.9
OPENING_LEAST = 5
"""Evaluations a variable, without which differences are not worth beginning."""
WALL_GAP, WALL_SIGMA = 1e-3, 0.05
"""A descent has met a wall if a point so near its end has no value. CMA-ES then has this σ."""
RESTART_RADIUS = 0.1
RESTART_CANDIDATES = 20
"""A restart is from the best of n random points, or of so many."""
RESTART_CUTOFF = Cutoff(lookahead=50, patience=2, radius=0.003)
REFINE_RADIUS = 1e-3
DESCENT_SHARE = 0.1
DESCENT_STEPS = 30, 5
"""A descent may take a base number of steps, and so many more a variable."""
LINE_SEARCH = 3
"""What a step costs beside its n differences."""
TEAM = 4, 8
"""How many descents run side by side in a first turn, and how many more in each later one."""
TEAM_COST, TEAM_LEAST_VARIABLES = 40, 10
"""The plan must have so many times n² evaluations for each of them, with n at least this."""
MOST_NUMBERS = 1e6
"""In a team's curvatures, or in a population."""

# Scans
SCAN_DEPTHS = 4, 16, 64
"""Points a line in the first turns, and the last from then on, unless the effects add up."""
FIRST_DEEP_SCAN, DEEP_SCAN = 200, 512
"""The most if they do."""
SCAN_GENERATION = 16

# Basin hopping
ALONG_THE_BASIN, IN_A_FEW_VARIABLES, ANYWHERE = (0.05, 2.0), (0.3, 0.4), (0.1, 0.2)
"""The first length of a hop, and the first credit, of each style."""
FEW_VARIABLES = 3
HOP_COST = 50
"""Evaluations a variable that a style's credit must cover before its first turn."""
HOME = 0.25
"""A descent has fallen back if it ends within this share of the hop from where that began."""
FALLING_BACK = 0.3
"""The share of hops that should."""
HOP_RATE, STREAK_RATE, EVIDENCE = 0.5, 1.0, 4
"""How fast the logarithm of the length follows that, and how fast after so many hops alike."""
SHORTEST_HOP = 1e-9
HOP_RADIUS, HOP_CUTOFF = 0.05, Cutoff(lookahead=30, patience=2)
NEWTON_CUTOFF = Cutoff(lookahead=5, patience=1)
"""For a descent that starts with the right curvature, and so shows its worth at once."""
MOST_MEASURED = 50
"""With more variables than this, measuring the whole curvature costs more than it saves."""
INTEGER_HOPS = 16, 2, 216
"""How many a turn makes if all variables are integers: a base, more a variable, and a limit."""
CONTINUOUS_HOPS = 4
"""If only some are, one turn in so many moves the others."""

# CMA-ES
LARGE_SIGMAS = 0.15, 0.2, 0.1
"""σ at the start, one turn after another."""
LARGE_SIZE, LARGE_GROWTH, LARGE_MOST = 8, 1.2, 5000
"""λ as a multiple of the default, by how much it grows with each turn, and its limit."""
LARGE_GENERATIONS = 100, 10
"""How many a turn must be able to afford: a base, and so many a variable."""
LARGE_SHARE = 1 / 3
SMALL_SIGMA, SMALL_SIGMA_RANGE = 0.05, 25
"""σ at the start is log-uniform between the first, and that divided by the second."""
SMALL_SIZE, SMALL_GROWTH, SMALL_MOST = 1.5, 0.5, 10
"""How many default populations λ exceeds the default by: at first, more a turn, and at most."""
SMALL_COST = 3000
"""Evaluations a variable that the plan must have for each of those."""
SCREENED_SIGMA, SCREENED_SIZE = 0.2, 1.6
"""σ at the start, and λ as a multiple of the default."""
NARROW, NARROWED = 0.005, 0.1
"""A strategy has chosen its basin once its deviations are below this, and this share of σ."""
NARROW_PERIOD = 8
"""Generations between tests of that."""
WITHIN_REACH = 10
"""It then tries a descent if it is within so many times its spread of the best score."""
TRIAL_SHARE = 0.2
"""That may cost this share of what the strategy has."""
OVERTAKING = 30
"""By what factor its spread may then shrink, while it tries to overtake the descent."""

# Differential evolution
EXPONENTIAL_SHARE, EXPONENTIAL_GENERATIONS = 0.15, 300
BINOMIAL_SHARE, BINOMIAL_GENERATIONS = 0.2, 200
CONSTRAINED_STRETCH = 2
"""What constraints multiply those shares by."""
DE_LEAST, DE_MOST = 20, 500
"""Limits on the first population."""
