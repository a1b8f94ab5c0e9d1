"""What every other package uses: arrays, labels, quoting, limits and random streams."""
