# From the scheduler to one agent, on every tick.

std_msgs/Header header
string scenario
int64 run
int64 epoch            # differs from one start of the scheduler to the next
int64 tick
string[] nearby        # whose plans to listen to
int64 stops            # emergency stops plus resumes of the fleet: odd means stopped
Grant[<=1] grant
Pause pause
int64 revision         # of the mission
string edition         # that mission as JSON, while the agent lacks it
bool simulated         # this robot's commands are for the simulator
int64 heard            # the sequence of the agent's last report
int64 skew             # nanoseconds by which the sender's clock has been set ahead of the stamp
int64 lead             # nanoseconds by which the agent's last stamp was ahead when it arrived
bool started           # an operator has started this run, which ends the stops of earlier ones
int64[2] informed      # the version of the conditions
string conditions      # those as JSON, while the agent lacks them
float64 level          # of the battery, as last reported; NaN if it has not been
