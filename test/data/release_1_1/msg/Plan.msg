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
uint8 result           # of that grant: 0 kept, 1 found, 2 infeasible, 3 out of time, 4 no route
float64 turn_seconds
Trajectory[] offers    # for the rest of that grant's team
Pause pause
int64 revision         # of the mission that it follows
string edition         # that mission as JSON, while the scheduler lacks it
