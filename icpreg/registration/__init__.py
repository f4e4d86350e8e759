"""The ICP loop, coarse to fine, the global start and the verdict."""
