"""What depends on the operating system: atomic writes, locks, signals and memory."""
