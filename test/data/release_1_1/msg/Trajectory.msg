# A robot's state and input at every tick: a past, a lead-in and a loop.

string robot
int64 start       # the tick of the first row
uint32 period     # the last `period` rows repeat forever
int64 measured    # states up to this tick were measured
float64[] states  # one row for each tick, in the order of the model's states
float64[] inputs
