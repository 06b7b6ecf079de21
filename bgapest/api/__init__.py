"""The Python interface. Its public names are those that `bgapest` itself exports."""
