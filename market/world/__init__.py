"""What a run meets and no agent can change: the network, its zones, users and contents."""
