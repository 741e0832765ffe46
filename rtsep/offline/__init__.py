"""Private. Work on files: jobs, batches and pictures."""
