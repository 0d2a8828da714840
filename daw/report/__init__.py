"""The book: what its pages show, and how its notebooks are executed and rendered."""
