"""Loop closure: submaps, recognising them again, and the graph that joins them."""
