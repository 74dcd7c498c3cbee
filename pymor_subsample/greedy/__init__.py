"""The two-stage greedy, its switch rules and its result."""
