# Each task's robustness, from what the robots did. NaN until a whole window has passed.

std_msgs/Header header
int64 tick
string[] tasks
float64[] robustness   # of the newest whole window
float64[] least        # of the run so far
