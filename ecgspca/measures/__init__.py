"""What the beats and their components show."""
