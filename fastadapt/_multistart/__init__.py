"""Tasks, and the rounds in which they are proposed, worked on and merged."""
