"""Text as people save it: encodings, dialects, decimals and tables."""
