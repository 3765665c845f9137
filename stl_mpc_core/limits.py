"""Bounds on the size of input, far above real use, so that hostile input is refused quickly."""

SCENARIO_BYTES = 4_000_000
SCENARIO_VALUES = 500_000  # counted with aliases expanded
SCENARIO_NESTING = 20
CHANGE_BYTES = 1_000_000  # of a scenario that is sent to a running fleet
TRACE_BYTES = 1_000_000_000  # of one that is not in order of time
TRACE_SAMPLES = 50_000_000  # ticks times robots, of such a trace or of a bag
FORMULA_CHARACTERS = 50_000
FORMULA_NESTING = 100
EXPANSION = 500_000  # words and atoms that groups and named formulas add to a scenario's tasks
HORIZON = 1_000_000  # ticks that one formula looks ahead
ROBOTS = 2_000
SIGNALS = 1_000
POLYGON_CORNERS = 200
MAP_CELLS = 25_000_000  # 250 m square, in cells of 5 cm
MAP_EDGES = 1_000_000  # straight runs of the border between blocked and free cells
MODEL_SIZE = 100  # states, or inputs
MAGNITUDE = 1e9  # of any number in a scenario
PLAN_TICKS = 200_000  # lead-in plus loop, and the horizon of a formula that is planned for
MILP_TICKS = 5_000  # the same, where no route is found and the whole plan is one MILP
PROBLEM_ATOMS = 50_000  # linear inequalities in one robot's formulas
PROBLEM_EDGES = 20_000_000  # (subformula, tick, operand) triples in one problem
JOBS = 100  # that wait or are under way
