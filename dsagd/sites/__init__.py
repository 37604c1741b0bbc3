"""Training across organisations: keys, the study, and who is present."""
