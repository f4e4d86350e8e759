"""Whether a pose is right: the evidence, the free directions and the verdict."""
