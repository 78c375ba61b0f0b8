"""The `mavp` command: one module a subcommand."""
