"""One module for each command, each with `main(options)`, and the options, input and output that they share."""
