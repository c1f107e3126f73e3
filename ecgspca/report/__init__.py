"""Figures and pages. They draw what earlier stages have computed."""
