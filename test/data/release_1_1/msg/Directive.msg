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
