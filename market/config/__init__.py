"""What a user sets: the scenario, the registry of strategies and mechanisms, and the limits."""
