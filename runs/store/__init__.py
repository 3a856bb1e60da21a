"""Results folders: writing, resuming, verifying and loading them."""
