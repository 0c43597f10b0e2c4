"""Whether a point is a solution, and what is known of it."""
