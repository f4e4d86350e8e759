"""The local map: its cells, its scale, and what it forgets."""
