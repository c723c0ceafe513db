"""Sampling weights, clusters, and the propensity model that balances groups."""
