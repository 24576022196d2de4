"""From the user's initial data to a state's arrays.

`reading` takes the data in whatever form they were written. `momenta` turns a velocity into the
momenta of particles. `doubts` says when a state will not represent the data.
"""
