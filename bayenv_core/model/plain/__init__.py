"""A slow, simple Metropolis sampler, which the fast path is tested against and falls back on."""
