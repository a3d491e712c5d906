"""The subcommands of `stormdepth`. Each module holds one command, as `main(options)`."""
