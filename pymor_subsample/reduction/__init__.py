"""Snapshots and their store, projection and hyper-reduction."""
