"""The learner as a process: leases, checkpoints and publishing."""
