"""The network, the weighted loss, and two trainers that take the same steps."""
