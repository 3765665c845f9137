"""What outlasts a restart or a power cut: operators' stops, and the mission in force."""
