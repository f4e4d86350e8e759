"""The one ICP loop: moments, step, robust weights and acceleration."""
