"""Evolve a state in time.

`solve` turns the state into a `System` of equations on a flat array, and chooses a stepper. A `Run`
takes the stepper's steps, shows each to its monitors, renews the particles if it is asked to, and
keeps the output.
"""
