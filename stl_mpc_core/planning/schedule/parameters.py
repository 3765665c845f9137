"""The schedule's tuned numbers. None of them bears on safety, since every plan is checked."""

# Which missions are scheduled. Tighter or larger ones need robots that never stop driving.
SHORTEST_WINDOW = 100  # ticks
MOST_ROBOTS = 12
MOST_DEMANDS = 48
WIDEST_SPREAD = 2.5  # the longest window of a round over the shortest, since all share one lap

# When rounds are driven.
LAP = 0.88  # of the shortest window; the rest is in hand for jobs, calls and hold-ups
LAP_AMONG_DOORS = 0.5  # the same, where a signal may close a way for a while, if the rounds fit
LONGEST_LAP = 0.97  # the same, to stay in step with the neighbours, or when time is short
SHORT_WAIT = 0.1  # of a lap: rather than wait less than this, a robot goes on and rests once

# When the rounds do not fit into a lap.
MOST_ROTATED_LAPS = 8  # over which the rounds of a lower priority are spread
DRIVING_NONSTOP = 0.75  # of the schedule's driving time, at best, for a robot that stops nowhere

# The cost, in ticks of driving.
LATE = 1e3  # for each tick of lateness, at the lowest priority
PRIORITY = 1e3  # times that, for each higher priority
JOB_WAIT = 4.0  # for each tick until a job or a call is done
FIRST_VISIT_WAIT = 0.05  # for each tick until a place gets its first visit
LOAD = 0.5  # times a robot's busy ticks in a lap, times the share of the lap that those are

# The search.
REMOVED = 3  # the most demands that one move takes out and puts back
MOVES = 3  # for each demand, when there is no schedule to start from
MOVES_UNDER_WAY = 1  # the same, when there is

# Legs.
PACES = (0.92, 0.8, 0.6, 0.4)  # shares of full speed; a leg that cannot be driven gets the next
TOLLS = (1.0, 2.0, 6.0, 30.0)  # with each, how much its way shuns the nodes beside walls
ESTIMATED_PACE = 0.86  # what the search counts on, so that a leg may have to wait for another
USUAL_DETOUR = 1.6  # times the straight line: how far the search for a way looks at first
BERTH = 0.03  # metres that a leg keeps from a standing robot, beyond what is needed

# The timer.
LONG_WAIT = 30.0  # seconds: for longer than this, a robot stands aside and not where it is
REST_AGAIN = 0.6  # of that: for longer than this, it stands aside where it did a lap ago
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
SMALL_PLACE = 1.5  # metres across: it counts as a region to keep out of even if no task names it
