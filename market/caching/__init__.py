"""What is stored and what that is worth: blocks, their values, the caches and their outcome."""
