"""The marker of the assignments: `python -m instructors.mark --help`."""
