"""Find the instant at which two particles meet head-on.

Two particles with opposed momenta p ≈ ±√(E/D) close at the speed 2 D p, where D = G(0) − G(r).
The sums form that speed as a difference, so they fail well before the gap r reaches zero.

`detection` finds the pair that is closing. `regular` follows it to contact, in variables that stay
finite. `messages` says what happened. `watch` holds the monitors that put these together.
"""
