"""Turns a name, a path or a Python object into a policy.

Loading has two steps. `catalog.find_roles` works out what a source is, and returns its `Roles`,
which say which sides of a market it can play. `Roles.make` then makes the policy for one seat, or
for all the rivals.

A *maker* is a class or function of the user's that returns a policy when it is called with the
scenario and a seat, with the scenario alone, or with nothing.
"""
