"""The snapshots, their store, and the reduced basis that is made of them."""
