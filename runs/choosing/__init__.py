"""Choosing the rules: a scorecard of mechanisms, and a search over their settings.

Both are thin layers on `runs.strategic`, which plays and searches the strategies.
"""
