"""Readings and clock ticks in, alarm events out. No I/O and no clock."""
