"""What the stages work on: a batch of particles, who owns each, and what is known of the past."""
