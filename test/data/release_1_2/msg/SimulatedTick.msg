# The simulated robots' true states at one tick, and the inputs applied during it.

string scenario
int64 run
int64 tick
float64[] states       # of each simulated robot in turn, in the order of their names
float64[] inputs       # NaN for a robot with a `ros` interface
uint32 late_commands   # so far
string[] robots        # those names
float64[] levels       # of each one's battery; NaN with none
