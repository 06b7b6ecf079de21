"""The HTML report: what it reads from a run's files, and how it shows that."""
