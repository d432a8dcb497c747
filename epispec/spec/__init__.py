"""YAML to a checked, immutable `Spec` with source positions."""
