"""The schedule: who stops where, when and why, for missions that leave their robots time to rest.

Read it in this order: `work`, `tour`, `search`, `overload`, `legs`, `traffic`, `rests`, `timer`,
`lessons`, `doors`, `starts`, `planner`.
"""
