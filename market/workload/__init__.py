"""What the network is asked for: users, contents, their requests, and forecasts of those."""
