"""Turns a name, a path or a Python object into a policy.

A policy is a specification until it is bound to a market and a side:

1. `catalog.specify` reads a source into a `Specification`, which belongs to no market.
2. `Specification.in_market` gives its `Roles`, which are the sides that it can play there.
3. `Roles.make` gives the policy for one seat, or for all the rivals.

A *maker* is a class or function of the user's that returns a policy when it is called with the
scenario and a seat, with the scenario alone, or with nothing.
"""
