# Who may optimise at this tick.

std_msgs/Header header
string scenario              # a digest of the mission
int64 run                    # the time of tick 0 in nanoseconds, or 0 before the start
int64 epoch
int64 tick                   # negative before the start
string[] robots
bool ready                   # every robot has a first plan
bool stopped
float64 first_plan_seconds   # 0 if this scheduler did not see the first plans made
bool paused
string[] awaited             # robots that are to join, and whose starts the others keep clear of
int64 stop                   # names the newest stop or pause, for the service end_stop
