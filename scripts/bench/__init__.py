"""The benchmark behind `scripts/benchmark`. It reaches parlep only through its public interfaces, as a user would."""
