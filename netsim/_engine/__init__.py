"""A whole network's balances as one system: steady states, their stability, and the course in time."""
