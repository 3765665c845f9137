# What the fleet knows beyond its mission: clutter, the signals' changes, and who charges where.
std_msgs/Header header
string scenario    # a digest of the mission
int64 run
string json
