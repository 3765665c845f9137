# A turn for `team`, which its first robot solves against these versions of the plans.

uint8 GOAL_IMPROVE = 0
uint8 GOAL_REPLAN = 1
uint8 GOAL_FIRST = 2
uint8 GOAL_ROUTE = 3
uint8 GOAL_CHANGE = 4

int64 serial
uint8 goal             # 0 improve, 1 plan anew, 2 a first plan, 3 a first route, 4 a change
string[] team
string[] robots
int64[] versions       # one for each of `robots`
string[] unplanned
uint32 lead_in
uint32 period
int64 expires          # a tick
float64[] corridor     # the low corner and then the high one; empty for the whole workspace
