# A robot has come to rest in a region that its tasks or its docks name, or has left it.
std_msgs/Header header
string robot
string region
bool arrived    # or else it has left
float64 stay    # the seconds that it plans to stay; infinite for good, and 0 when a charge ends
int64 tick
