"""From weighted moments to a rotation, with a file for each method."""
