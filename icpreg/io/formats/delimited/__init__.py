"""Clouds as delimited text: XYZ, CSV, TXT, ASC and PTS."""
