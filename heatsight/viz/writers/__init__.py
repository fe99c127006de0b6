"""One module for each kind of result, with `write(result, out)`: see `heatsight.viz.output`."""
