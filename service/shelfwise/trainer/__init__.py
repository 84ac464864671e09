"""The learner process. It keeps a trainer for each shelf, which reads the log, refits and publishes."""
