"""Device runtime: estimates remaining useful life from per-cycle capacity."""
