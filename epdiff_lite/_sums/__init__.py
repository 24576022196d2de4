"""Sums over particles: arrays in, arrays out. `summation` chooses among the methods."""
