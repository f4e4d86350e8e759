"""Option presets for `--config`."""
