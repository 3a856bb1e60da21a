"""The questions that a user asks: a file for each command that searches or compares."""
