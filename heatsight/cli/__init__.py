"""Case files and commands."""
