"""Runs many independent jobs, called cells, on local processes or a Ray cluster.

The process that hands out the cells and stores their results is called the driver.
"""
