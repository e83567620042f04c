"""Self-exciting threshold autoregression: one autoregression for each range of a past value."""
