"""The schedule: who stops where, when and why, for missions that leave their robots time to rest.

Read it in this order: `work`, `tour`, `search`, `overload`, `legs`, `spots`, `traffic`, `rests`,
`timer`, `lessons`, `doors`, `docks`, `starts`, `planner`.
"""
