# A stay in a region that a robot's plan makes.

int64 FOR_GOOD = -1

string place
int64 arrives    # the tick
int64 leaves     # the last tick in it, or -1 if the plan stays there for good
string[] tasks   # that ask for it
