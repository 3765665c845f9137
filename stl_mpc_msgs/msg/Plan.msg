# An agent's plan and its whole state. On `<robot>/status`, the trajectories have no rows.

uint8 UNPLANNED = 0
uint8 FOLLOWING = 1
uint8 RECOVERING = 2
uint8 YIELDING = 3
uint8 WAITING = 4
uint8 BLIND = 5
uint8 STALLED = 6
uint8 STOPPED = 7
uint8 PAUSED = 8
uint8 CLOCK_STEP = 9
uint8 OBSTRUCTED = 10
uint8 HANDED_OVER = 11
uint8 AT_DOOR = 12

uint8 NEED_NOTHING = 0
uint8 NEED_REPAIR = 1
uint8 NEED_REPLAN = 2
uint8 NEED_TEAM = 3

uint8 RESULT_KEPT = 0
uint8 RESULT_FOUND = 1
uint8 RESULT_INFEASIBLE = 2
uint8 RESULT_TIMEOUT = 3
uint8 RESULT_UNROUTED = 4
uint8 RESULT_REJECTED = 5
uint8 RESULT_BLOCKED = 6

int32 CELL_CLEAR = 0
int32 CELL_SEEN = 1
int32 CELL_FELT = 2

std_msgs/Header header
string scenario        # a digest of the mission
int64 run              # the time of tick 0 in nanoseconds, or 0 before the start
int64 tick             # negative before the start
int64 sequence         # grows with each message

Trajectory trajectory
int64 version          # grows with each new trajectory
int64 breaks           # changes with each trajectory that no turn has checked
uint8 mode
string[] lost          # the tasks that the trajectory violates
float64[] input        # commanded at this tick
bool connected         # something listens to the robot's commands

# For the scheduler
uint8 need             # 0 nothing, 1 a repair, 2 a new plan, 3 a team
uint32 lead_in
uint32 period          # 0 until the agent has been told the fleet's loop
int64 stops
int64 epoch
int64 closed           # the last grant whose outcome is final
uint8 result           # of that grant: 0 kept, 1 found, 2 infeasible, 3 out of time, 4 no route,
                       # 5 rejected by the check, or 6 other robots in the way of its route
float64 turn_seconds
Trajectory[] offers    # for the rest of that grant's team
Pause pause
int64 revision         # of the mission that it follows
string edition         # that mission as JSON, while the scheduler lacks it
int64 skew             # nanoseconds by which the sender's clock has been set ahead of the stamp
float64[] late         # for each of `lost`: by how many ticks at most, and infinity for never

# What it knows at first hand
int32[] clutter        # for each cell of 0.1 m: column, row, tick, and 0 clear, 1 seen or 2 felt
float64[] blocked      # x and y at which its plan last met clutter
float64 level          # of its battery, from 0 to 1; NaN with none
float64 drain          # the share that this loses in a second of work
bool not_charging      # though it is at its dock
string handed_over     # the region in which another node drives it
int64[2] informed      # the version of the conditions that it has
string conditions      # those as JSON, while the scheduler lacks them
bool charged           # its battery takes no more at this dock
bool moves_in_stop     # it has moved during an operator's stop

# The solve of the last grant that it has closed
string solver          # empty if it solved nothing
string status          # optimal, local, feasible, kept, infeasible, timeout, rejected or unrouted
float64 cost           # NaN if there is no one objective
float64 gap            # relative, to the best bound; NaN with none

Stop[] schedule        # its next stops, at most 8
string[] doors         # that it is in, or needs to be open soon
