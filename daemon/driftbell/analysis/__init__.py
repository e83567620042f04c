"""Every method applied to one recorded series, for `driftbell analyze`."""
