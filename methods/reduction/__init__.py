"""The reduction of Constable and McKane (2014) in numbers, on any one-dimensional slow manifold.

    moments -> slow manifold -> profile of the reduced drift and variance -> diffusion

`reduced.py` takes those steps. The mathematics is that of `symbolic/reduction/`, and `check` compares the two.
"""
