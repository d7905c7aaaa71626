"""The benchmark behind `scripts/benchmark`. It reaches parlep only through its command line, as a user would."""
