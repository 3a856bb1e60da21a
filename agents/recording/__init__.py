"""Recorders: they are handed to the model, and keep what it tells them."""
