"""Time-dependent arrivals and services for Ciw, which the tests and the benchmark compare with."""

import math
import random

import ciw


class Modulated(ciw.dists.Distribution):
    """An exponential time on the clock of level * (1 + swing * sin(speed * t + shift)), drawn by thinning.

    With several levels, one is picked for each draw by `shares`: a time-dependent hyperexponential.
    """

    def __init__(self, levels, swing, speed, shift=0.0, shares=None):
        self.levels, self.swing, self.speed, self.shift, self.shares = levels, swing, speed, shift, shares

    def sample(self, t=None, ind=None):
        level = random.choices(self.levels, self.shares)[0] if self.shares else self.levels[0]
        start = now = t or 0.0
        while True:
            now += random.expovariate(level * (1 + abs(self.swing)))
            if random.random() * (1 + abs(self.swing)) < 1 + self.swing * math.sin(self.speed * now + self.shift):
                return now - start


def example_1():
    """Its capacities of 100 are all but never reached, so Ciw's blocking does not matter."""
    return ciw.create_network(
        arrival_distributions=[Modulated([10, 25, 50], -0.3, 0.6, math.pi / 2, [0.1, 0.3, 0.6]), None],
        service_distributions=[Modulated([10], -0.2, 0.6), Modulated([20], -0.5, 0.6)],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[4, 2],
    )
