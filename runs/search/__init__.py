"""Who gains by lying, and where the market settles when all do."""
