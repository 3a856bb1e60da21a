"""Stations: where they stand, whom they cover, and the delays that users meet."""
