"""The figures. Each function draws into a given `ax` or a new figure, and returns the figure."""
