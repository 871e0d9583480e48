"""Run folders: writing them, reading those of any release, and resuming."""
