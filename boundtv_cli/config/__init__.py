"""The config: its schema, and the loader that checks a YAML file against it."""
