"""What a component is: artefact shares, significance, rhythms."""
