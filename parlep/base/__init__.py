"""What everything else stands on: checks of settings, the team of ranks, threads and small matrices."""
