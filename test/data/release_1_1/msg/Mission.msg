# A step in a change of mission: it is accepted, more of it is in force, or it is refused.

std_msgs/Header header
string scenario    # a digest of the mission
int64 run
int64 tick
string edition     # the mission from now on, as JSON; empty for a refusal
string refusal
