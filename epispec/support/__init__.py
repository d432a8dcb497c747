"""What every layer may use: files, the cache, workers, progress and checks on options."""
