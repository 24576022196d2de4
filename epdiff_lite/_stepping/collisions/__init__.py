"""Find the instant at which two particles meet head-on.

Two particles with opposed momenta ±p close at the speed 2 p (G(0) − G(r)), while p grows
without bound. The sums form that speed as a difference, so they fail well before the gap r
reaches zero. Here *deficit* always means D = 1 − G(r)/G(0), and *drop* means G(0) − G(r).

`detection` finds the pair that is closing. `regular` follows it to contact, in variables that stay
finite. `messages` says what happened. `watch` holds the monitors that put these together.
"""
