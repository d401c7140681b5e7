"""One thin module per subcommand, each defining `command`."""
