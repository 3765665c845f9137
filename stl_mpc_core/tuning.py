"""The planners' tuned numbers. None of them bears on safety, since every plan is checked.

Tolerances and margins, which do, stand beside the code that needs them.
"""

# Which missions are scheduled. Tighter or larger ones need robots that never stop driving.
LEAST_ROOMY_WINDOW = 100  # ticks
MOST_ROBOTS = 12  # in the fleet
MOST_DEMANDS = 48  # rounds, jobs and posts, of one team
LONGEST_RARE_STAY = 0.5  # of the shortest window, since every lap keeps time for each round
RAREST_STAY = 20  # the longest window over the shortest, beyond which stays would come too often

# When rounds are driven.
WIDEST_SPREAD = 2.5  # the longest window over the shortest, up to which all come in every lap
MOST_LAPS_IN_A_LOOP = 8  # beyond that spread: a power of two, and the rarest rounds come once in it
LAP_SHARE = 0.88  # of the shortest window; the rest is in hand for jobs, calls and hold-ups
LAP_SHARE_AMONG_DOORS = 0.5  # the same, where a signal may close a way, if the rounds fit
LONGEST_LAP_SHARE = 0.97  # the same, to stay in step with the neighbours, or when time is short
CHARGE_SLACK = 20.0  # seconds that a robot may be late at its dock: half of what a booking spares
SHORT_WAIT = 0.1  # of a lap: rather than wait less than this, a robot goes on and rests once

# When the rounds do not fit into a lap.
MOST_ROTATED_LAPS = 8  # over which the rounds of a lower priority are spread
DRIVING_NONSTOP = 0.75  # of the schedule's driving time, at best, for a robot that stops nowhere

# The schedule's cost, in ticks of driving.
LATE_COST = 1e3  # for each tick of lateness, at the lowest priority
PRIORITY_FACTOR = 1e3  # times that, for each higher priority
JOB_WAIT_COST = 4.0  # for each tick until a job or a call is done
FIRST_VISIT_COST = 0.05  # for each tick until a place gets its first visit
LOAD_COST = 0.5  # times a robot's busy ticks in a lap, times the share of the lap that those are

# The schedule's search.
REMOVED = 3  # the most demands that one move takes out and puts back
MEETING_SPARE = 0.25  # of the time until its last robot could be there: a meeting is so much later
MEETING_OVERLAP = 10.0  # seconds that each stays on, since traffic may hold another up
MOVES = 3  # for each demand, when there is no schedule to start from
MOVES_UNDER_WAY = 1  # the same, when there is

# The schedule's legs.
PACES = (0.92, 0.8, 0.6, 0.4)  # shares of full speed; a leg that cannot be driven gets the next
TOLLS = (1.0, 2.0, 6.0, 30.0)  # with each, how much its way shuns the nodes beside walls
ESTIMATED_PACE = 0.86  # what the search counts on, so that a leg may have to wait for another
USUAL_DETOUR = 1.6  # times the straight line: how far the search for a way looks at first
BERTH = 0.03  # metres that a leg keeps from a standing robot, beyond what is needed

# The schedule's timer.
LONG_WAIT = 30.0  # seconds: for longer than this, a robot stands aside and not where it is
REST_AGAIN = 0.6  # of that: for longer than this, it stands aside where it did a lap ago
NEAR_REST = 3.0  # metres that a robot drives out of its way, to rest where it did a lap ago
OWN_DELAY = 0.5  # of LONG_WAIT: the delay that a robot accepts before another must make way
# Traffic may shift a leg by at most so many times its own duration, plus so many LONG_WAITs.
WAIT_IN_LEGS, WAIT_IN_LONG_WAITS = 2, 3
SLIGHT_DELAY = 3  # ticks, for which no way round is sought
MOST_DETOURS = 3  # standing robots that one leg goes round
LONGEST_CHAIN = 3  # of robots that ask the next to make way
MOST_LAPS = 5  # that are timed before they must repeat
DRIFT = 0.3  # if they do not: the share by which the search then lengthens those legs
MOST_TIMINGS = 4  # in one turn; each that fails teaches the search something

# Where a robot rests, as the seconds that it would drive further to avoid each fault.
IN_A_REGION = 6.0
IN_A_PASSAGE = 12.0
ON_A_WAY = 4.0

# Where a robot stands.
WAY_ROUND_A_DOCK = 1.5  # metres: if others must go further to pass it, a dock is in the way
STAND_OFF = 4.0  # times its room: how far before a closed way it waits
SMALL_PLACE = 1.5  # metres across: robots stop in the middle of such a place, and rest outside it

# Turns that seek a cheaper plan, and the anytime search.
STRETCH = 24  # ticks of a long plan that one turn may change
SHORTEST_STRETCH = 4  # ticks: with less of its leg left, a robot solves nothing
LONGEST_STRETCH = 96  # ticks, for a robot that is slow to stop and to set off
STRETCH_RAMPS = 4  # times the ticks from rest to full speed, which such a robot's stretch takes
STRETCH_REPAIR_MOVES = 6  # of the search, to mend a stretch
LONGEST_MOVABLE_STAY = 12  # ticks: within a stretch, a visit up to this long may move in time
TURN_MOVES = 3  # of the search, in an ordinary turn
EAGER_ROWS = 120  # the tightest rows go in at once, and the others only when they are broken
RECHOICES = 6  # of the options of each "or", while a repair still misses atoms
SHORTFALL_PRICE = 400.0  # of a metre, in units of the input that moves a robot a metre in one tick
SHORTFALL_IN_LOOP = 10.0  # times that, where it would come again in every lap
SHORTFALL_APART = 100.0  # times that, where it keeps two robots apart
FIRST_PLAN_MOVES = 30  # of the search, after a MILP's first point
REPAIR_MOVES = 8  # of the search, to mend a whole plan
FIRST_POINT_SECONDS = 20.0  # that a MILP gets at least, if it has found no point
FEW_BINARIES = 300  # up to which HiGHS proves an optimum sooner by plain branching
DETOUR_MOVES = 100  # of the search, to get round an obstacle before another MILP is solved
DETOUR_SIDES = 4  # of an obstacle, that are tried for one detour
NEW_LOOP_PARTS = 4  # a repair's MILP gets `planner.time_limit` over this
BRIEF_NEW_LOOP_PARTS = 40  # the same, if only a few windows are at stake, or a partner could help
WALL_PIECES = 40  # that are looked at, for each tick
WALL_PLANES = 6  # the most half-planes that stand for those pieces
FENCE_PRICE = 1e5  # of a metre inside a soft fence, for a tick of one second
UNEVEN_PACE_PRICE = 1e-3  # of a single integrator's change of velocity, beside that of the velocity
LONG_TICK_PIECES = 4  # times WALL_PIECES, at most, where a tick's path spans many pieces
FENCED_LAPS = 24  # of a loop that is out of step with another robot's, for which planes are drawn
# How far one LP may move a path: the most of so many leeways, rooms, and ticks at full speed.
TRUST_LEEWAYS, TRUST_ROOMS, TRUST_TICKS = 2, 4, 3
MASK_TRUST = 3.0  # leeways that it may move on a speed mask, where no lower limit is near
# Of a metre that manners lack at one tick, in the units of SHORTFALL_PRICE and far below it: depth
# in a place, room from walls and robots, and stillness during a stay.
MANNER_PRICES = {"depth": 40.0, "room": 6.0, "stillness": 10.0}

# Which missions go to the MILP, and with which loops.
SHORT_HORIZON = 40  # ticks: on an open floor, the MILP is quick up to this
ONE_PROBLEM_TICKS = 160  # of history, lead-in and loop: the most that one LP holds
LONG_WINDOW = 60  # ticks: a window this long may be far longer than the tour that it asks for
IDLE_LOOP = 12  # ticks, for a robot that has no place to visit and may not stand still
MOST_PERIODS = 4  # that are tried for the loop

# The lattice.
LATTICE_NODES = 150_000  # at the coarsest refinement; each finer one has four times as many
LONG_SIDE_POWER = 0.75  # a narrow floor has at most its nodes to this power along its length
SPACING_AMONG_WALLS = 0.6  # of a robot's room: nodes are closer than on an open floor, for doors
TICK_CELLS = 4  # in a tick at full speed: a fast robot needs no finer lattice than that
FLOOR_CELLS = 60  # along the floor's length: speed alone never makes the lattice coarser
LEAST_FLOOR_CELLS = 10  # along the floor's length, however large the robot is
STEP_CELLS = 3  # a slow robot's step takes as many ticks as cover up to about so many cells
LEAST_STEP_CELLS = 2  # in a step at full speed, so that there is also a slower move
# The search for one way first looks beyond its ends by its straight line / DIVISOR + MARGIN cells.
WAY_MARGIN_DIVISOR, WAY_MARGIN = 3, 4
DIAGONAL_TOLL = 0.01  # of two ways that take equally long, the shorter wins
MASKED_PACE = 0.95  # the share of a speed mask's limit that ways count on
MASK_LEEWAYS = 1.5  # a mask's limit holds within so many leeways, since smoothing moves the path
# Shares of full speed, falling, at which a rule on velocity is tested at each node.
RULE_PACES = (1.0, 0.8, 0.65, 0.5, 0.4, 0.3, 0.2, 0.12, 0.06)
LEAST_MASKED_PACE = RULE_PACES[-1] / 4  # so that a way through a speed mask takes a finite time
CROSSING_SHARE = 0.1  # the most that crossing its two places adds to a way
ONE_WAY_MARGIN = 2  # cells round a zone in which its direction holds too, for the LP's sake
EXACT_SWEEPS = 1_500_000  # places times nodes, up to which each place gets a sweep of its own
ROADMAP_HUBS = 4000  # beyond that, ways are estimated from so many hubs
POINT_PLACE = 1.5  # metres from its middle: a larger place is no point, and gets its own sweep

# Routes: one tour of many places, cut into loops.
TOUR_CUTS = 24  # places of the tour from which cutting is tried
TOUR_MOVED = 3  # the most places in a row that one move shifts
TOUR_NEIGHBOURS = 4  # loops that each loop is cut anew with
TOUR_RECUTS = 300  # how often that is done in all
TOUR_EVENNESS = 8  # the power of the laps in their sum, so that the longest counts most

# Routes: sharing plain visits out. Work is counted in stops scored.
INFREQUENT_WINDOW = 6  # times the next shorter window: such a stay is not made in every lap
BRIEF_STAYS_IN_A_LAP = 20  # unless it is so brief that this many would fit into one
SHARING_LATENESS = 100.0  # the weight of lateness, beside that of a robot's load
SHARING_TRAVEL = 0.05  # the weight of travel
SHARING_WAITING = 0.5  # on a map, the weight of the share of its time that a job waits
SHARING_EVENNESS = 3  # the power of a robot's load in the cost, so that the busiest counts most
SHARING_MOST_LOAD = 2.0  # a greater load counts as this one, and only its lateness grows
HALTING_NONSTOP = 0.5  # the share of a halt that a robot loses if it only slows to turn
SHARING_PATIENCE = 4  # moves with no gain, for each visit
SHARING_PATIENCE_LATE = 30  # the same, while some visit is late
SHARING_GAIN = 0.005  # of the cost; less does not renew the patience
SHARING_HEAT = 0.02  # a move may be kept though it costs about this share more
SHARING_REMOVED = 10  # the most visits that one move takes out
SHARING_UNRELATED = 0.3  # the odds that those are drawn at random, and not from one area
SHARING_POSITIONS = 3  # tried in each loop, where only the length of a detour can matter
SHARING_ROBOTS = 4  # that are tried for each visit
FEW_ENTRIES = 3  # the nearest stops at which a robot may enter its loop, during the search
LAST_ENTRIES = 40  # the same, at its end
ALIKE_WINDOWS = 0.9  # of the longest window: those that are longer count as equal to it
MOST_ANNEALED = 60  # visits; for more, the search is too slow to better what a tour gives
EASY_LOAD = 0.75  # the share of its windows under which a round is easy
EASY_WORK = 100_000  # all that easy rounds are worth
MENDING_WORK = 200_000  # to add further stops to one itinerary
MENDING_GAIN = 0.5  # ticks of lateness that a further stop must save
SHARING_WORK = 1_500_000  # for first plans
SHARING_WORK_UNDER_WAY = 50_000  # robots wait for a repair, and most tries at a change fail
HOPELESS_LOAD = 1.15  # a round that takes this many times its window is not worth timing
FULL_LOAD = 0.97  # of the longest that a lap may take: more leaves no time to give way
MOST_PUT_OFF = 8.0  # times its window: where not all can hold, a visit still comes this often
LEAST_PUT_OFF = 1.04  # the least factor by which each try lengthens the windows, so that tries end
LEAST_PUT_OFF_BY_PRIORITY = 1.2  # the same, where there are several priorities to go through
SHARING_CAUTION = 1.1  # times the travel times, in a further share-out if the first gave no plan
REFUSED_LOAD = 1.4  # times the window: a patrol that needs more is refused with no search
# With fewer the full search is quick, and with more this estimate is not.
REFUSED_PLACES = (10, 100)
REFUSAL_WORK = 100_000  # for that estimate

# Routes: timing rounds among the other robots.
HASTE = 0.85  # a way is only an estimate, so its time may be cut to this share
EASE = 1.12  # times the quickest: a way that has less is too hurried to time
EASE_TICKS = 2  # on top of that, when a visit's deadline is brought forward
SLOWEST_WAY = 3.0  # times the quickest, for a way that no period paces
AMPLE_PERIOD = 1.5  # a period this many times a round's own length is as good as any
NEARLY_BEST_PERIOD = 0.9  # and so is one whose laps are this share as roomy as the roomiest
LAZY_WINDOW = 240  # ticks: a longer window gets a loop that is shorter than it need be
LAZY_COMFORT = 2.0  # that loop is at least so many times the round's length
LAZY_PERIOD = 60  # ticks: it is this, doubled as often as it takes
MOST_LAPS_IN_A_PERIOD = 8  # of one robot's round
MOST_LAPS_IN_STEP = 12  # a loop that needs more to repeat with the others is out of step
MOST_WINDOWS = 500_000  # to check for one robot's repair; beyond that, a team's costs less
MOST_POLISHES = 4  # in one repair. The LP is what costs, and it seldom mends the fifth guess
REORDERINGS = 3  # of the robots for each way of timing, beyond one for each four robots
# The ways of timing, tried in turn, each with more haste and wider detours. The columns are the
# share of spare time that goes into driving slowly, the detour in the robot's widths, the spare
# cells between robots, and whether the timetable's own ways are tried first.
ROUND_TIMINGS = ((1.0, 2.0, 0.5, True), (0.5, 4.0, 0.5, False), (0.0, 8.0, 0.0, False))
MANNERED_TIMINGS = 2  # the first of those, which are tried with the deadlines brought forward
MOST_JOINT_PERIOD = 20_000  # of the neighbours; past it, no period is chosen to suit them
LEG_RETRIES = 12  # of an earlier leg, after it has led into a trap
UNRETRIED_STAY = 32  # steps; to try a longer one from each arrival takes the square of its time
LEG_WAIT = 48  # steps that a leg may wait, beyond what its way and its laps take
STEADINESS = 0.5  # the weight of a change of move, beside the distance from the wanted cell
CORNER_CUTTING = 4  # times its room in a tick: a faster robot's own ways would cut through corners
# Of the robot: how far before and after a meeting it may leave its track.
SWERVE_WIDTHS = (3, 6, 16)
SWERVE_SPARE = 0.3  # cells between two robots, beyond the room that both need

# Routes: the search over stops, for any formula. Work is counted so that a run repeats.
LARGEST_SEARCHED_TEAM = 12  # whose plain visits it tries, if their rounds block one another
WORK_IN_A_SECOND = 150_000_000  # about as much as one core does
SEARCH_SHARES = {"ROUTE": 0.4, "CHANGE": 0.04, "REPLAN": 0.02}  # of `planner.time_limit`, by goal
SHARE_AMONG_OTHERS = 0.15  # of a first plan's, since planning all together comes next
TICK_WORK = 40_000  # of timing and smoothing one robot's tick
MOST_CHARGED_TICKS = 1000  # of one plan that count as such work
FIRST_TRIES = 30  # in the first run of the annealing
TRIES_GROWTH = 1.4  # from run to run
GROWING_RUNS = 20  # after which the tries grow no more
REPAIR_TRIES = 250  # at least: a repair takes the first stops whose loop holds, even if late
SPARE_TASKS = 3  # that are counted beside a mission's own, for TRIES_FOR_A_TASK
TRIES_FOR_A_TASK = 800  # after which a small mission is given up early
MOST_UNDRIVABLE = 12  # or after so many orders of stops that gave no plan
FRESH_START = 4  # after each so many of those, the next run does not go on from the last
SMALL_BODIES_IN_A_CELL = 8  # robots that keep less than a cell over this apart are left to the LP
# Shares of full speed. The search takes the next after each order of stops that gave no plan.
SEARCH_PACES = (0.85, 0.8, 0.92, 0.7, 1.0, 0.85, 0.55)
INFREQUENT_STAYS = (0.5, 0.1)  # of a lap; beyond these, a stay is tried in only one lap of many
MOST_ROUTED_TICKS = 6000  # of a robot's plan, without the laps that repeat
TRACK_ORDERS = 3  # in which the robots are timed, before the way counts as blocked
ROOMY_SEAM = 3  # times the distance that robots keep: as far apart as a loop needs them to close
NEARLY_ROOMIEST = 0.99  # it closes at the first tick with this share of the most room
TRY_WORK = 40_000  # of laying the stops out
STOP_WORK = 4_000  # of each of them
NODE_WORK = 40  # of a node of the lattice, in a search for ways
MOST_SPOTS = 400  # one in each cell that the atoms cut out of the floor
SPARE_SPOTS = 10  # spread over the floor, to wait at or to pass by
FURTHEST_SEAT = 4  # times the distance that robots keep: the longest drive from a spot to its seats
LONG_STEP = 2  # times its room in a tick: a faster robot gets a tick more to round a corner
BORDER_TOLL = 30.0  # times the driving, for a wary way along or across a cell's border
STOP_PACES = (1.0, 0.6, 0.3)  # shares of the usual speed that an edit may give to one way
EXTRA_STAYS = (0, 0, 2)  # ticks, of which one is drawn and added to a new stop's stay
NUDGE_DOUBLINGS = 6  # a small edit shifts by 1 to 2 ** this ticks, evenly on a log scale
HAND_OVER_NOISE = 1.5  # the most that chance multiplies a lap by, so that a stop's taker varies
FAR_SPOT = 2  # times the distance that robots keep: a spot further from a robot is not beside it
NEW_SPOT = 1.2  # the same, for a spot that is made beside it
SPLIT_STAY = 100  # ticks: a longer stay in a loop may get laps of its own
FEW_LAPS = 3  # a robot's own lead-in takes up this many; more become a phase
STOP_PRICE = 0.2  # in ticks of shortfall, so that needless stops go
OVERLAP_PRICE = 2  # the same, times the root of the ticks for which two robots are stuck together
RANK_WEIGHT = 10.0  # of a task's shortfall, over that of the next lower priority
TOP_RANK = 3  # priorities further above the lowest weigh no more than this one
LOST_WINDOW_TICKS = 200  # ahead, at most, in which windows that no proposal could keep are sought
NARROWS = 3  # times the distance that robots keep: the radius of a place where they could not pass
ANNEALING_HEAT = (0.1, 0.03)  # the temperature: in ticks, and as a share of the cost
MOST_ATOMS_MET = 4  # by one edit
BOLD_RUNS = 8  # to fit one more infrequent task in
BOLD_EDITS = 8  # each run starts from the best of so many
BOLD_TRIES = 25  # and has so many tries
KEPT_PERIOD = 0.9  # of a loop with infrequent work: dropping a stop must leave it this long

# Routes: the odds of each kind of edit in that search.
ODDS_ANYWHERE = 0.1  # a small edit at a random tick, and not where a task fails
ODDS_ANYWHERE_IF_LATE = 0.8  # the same, where infrequent work only comes too late
ODDS_FEWER_LAPS = 0.5  # that such an edit then shortens the loop
ODDS_WAY_ROUND = 0.7  # a way round a forbidden place, if there is one
ODDS_OUTRIGHT = 0.45  # a stop that meets the failing atoms, and not a small edit near one
ODDS_ONE_TIME = 0.8  # an edit to the lead-in alone, where the loop itself holds
ODDS_ONE_PHASE = 0.5  # an edit to one phase of a loop that has several
ODDS_EARLIER = 0.5  # a small edit before the failure, and not at it
ODDS_WITH_PARTNERS = 0.2  # the same edit for robots that an atom ties to this one
ODDS_CELL_SPOT = 0.9  # a new stop at one of a place's own spots, and not just inside its edge
ODDS_BESIDE = 0.8  # a new stop beside the other robot that an atom names
ODDS_NEW_SPOT = 0.5  # a spot is made for that, if the nearest is far
ODDS_WARY = 0.1  # the way to a new stop keeps out of the cells that it need not enter
ODDS_CHEAPEST = 0.5  # a stop is inserted where the lap grows least, and not near the failing tick
ODDS_KEEP_TIMES = 0.5  # a stop at the very tick drops those in its way, and does not put them off
ODDS_ONE_OPERAND = 0.5  # one failing operand of an "and" is mended, and not all
ODDS_RELEASE = 0.5  # a negated until is mended by making its left side fail in time
ODDS_LEFT_SIDE = 0.7  # an until's left side is mended too
ODDS_WHOLE_SPAN = 0.8  # what must hold throughout is mended for all its ticks, and not for one
ODDS_NEAREST = 0.5  # the option that misses least is mended, and not any that can be
NUDGES = {  # the weight of each small edit
    "stretch": 8,
    "drop": 5,
    "detour": 2,
    "hand over": 2,
    "reorder": 2,
    "reverse": 1,
    "rotate": 2,
    "repeat": 0.5,
    "wait": 1,
    "seat": 2,
    "way": 1,
    "pace": 0.5,
    "laps": 2,
}

# Making a guess drivable.
SMOOTHING_PASSES = 3  # each draws its fences round the path of the last
SMOOTHING_MOVES = 4  # of the anytime search, in a pass whose fences are soft
SMOOTHED_TICKS = 300  # of a long guess, that one LP keeps
SMOOTHING_OVERLAP = 40  # ticks that it looks beyond those

# Routes: catching up, and going to charge.
CATCH_UP_PACE = 0.92  # of full speed
CATCH_UP_TICKS = 400  # the most, to look back and to catch up
CATCH_UP_PASSES = 3  # of the LP
CATCH_UP_LEAST_TICK = 0.05  # ticks that each tick of the old plan still takes, even one at rest
# Once back in time, the LP gets so many times the ticks to full speed, plus so many, to settle.
CATCH_UP_RAMPS, CATCH_UP_SPARE = 4, 12
HANDOVER_SHARE = 0.6  # of the shortest window, in which a relief can usually get there
DOCK_DETOURS = 1.3  # times the quickest way to a dock, for traffic
# Shares of its spare time for which a robot works on, tried in turn.
DOCK_NOTICES = (0.35, 1.0, 0.0)

# Changes of mission.
SINGLE_TASKS = 2  # of the shared tasks nearest to a robot, which it tries one by one
GRACES = (0.125, 0.5, 2.0)  # in crossings of the workspace at full speed, tried in turn
LARGEST_CHANGING_TEAM = 8  # whose new plans are found together
CHANGE_MILP_SHARE = 0.1  # of `planner.time_limit`, since a change has many steps to try
PARKING_PATIENCE = 4.0  # times the ticks that the way to a parking spot takes
PARKING_SPARE = 20  # ticks on top of those
