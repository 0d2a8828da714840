"""The one protocol of every study: split, estimate d, weight, train, roll out and compare."""
