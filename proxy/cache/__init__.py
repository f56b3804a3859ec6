"""Contents held in the process and in Redis, and the rules for when they are out of date."""
