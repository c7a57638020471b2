"""Running a job on every row of a mode, on this machine's threads."""
