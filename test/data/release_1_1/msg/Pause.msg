# All plans slow to a halt over `ramp` ticks from the tick `begins`, and speed up from `resumes`.

int64 serial    # pauses plus resumes of the fleet: odd means paused
int64 begins
uint32 ramp
int64 resumes
