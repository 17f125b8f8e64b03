"""Models for the real UM-Bridge server: python served.py PORT."""

import math
import os
import sys
import threading
import time
from functools import partial

import umbridge
from aiohttp import web


class Model(umbridge.Model):
    def __init__(self, name, inputs, outputs, evaluate):
        super().__init__(name)
        self.inputs, self.outputs, self.evaluate = inputs, outputs, evaluate

    def get_input_sizes(self, config):
        return config.get("sizes", self.inputs)

    def get_output_sizes(self, config):
        return config.get("output_sizes", self.outputs)

    def supports_evaluate(self):
        return self.evaluate is not None

    def __call__(self, parameters, config):
        return self.evaluate([x for vector in parameters for x in vector], config)


def exponential(x, config):
    """exp(Σ x_j/j²), with the error of a second-order method on n cells."""
    value = math.exp(sum(x_j / j**2 for j, x_j in enumerate(x, 1)))
    return [[value * (1 + config.get("n", math.inf) ** -2)]]


busy, most, calls, lock = 0, 0, {}, threading.Lock()


def crowded(x, config):
    global busy, most
    with lock:
        busy += 1
        most = max(most, busy)
    time.sleep(0.02)
    with lock:
        busy -= 1
    return [[x[0] ** 2 + x[1] ** 2]]


def peak(x, config):
    global most
    seen, most = most, 0
    return [[seen]]


def failing(x, config):
    """It works for `after` calls, and then fails in the way `how`, at most `times` times."""
    with lock:
        count = calls[str(config)] = calls.get(str(config), 0) + 1
    if not config["after"] < count <= config["after"] + config.get("times", math.inf):
        return exponential(x, {})
    if config["how"] == "stall":
        time.sleep(3)
    if config["how"] == "die":
        os._exit(1)
    return {"nan": [[math.nan]], "long": [[1.0, 2.0]], "text": [["a"]]}[config["how"]]


seen, offsets = {}, {}


def counted(x, config):
    """It notes each input under the config's `name`, and fails where x₁ is above `limit`."""
    with lock:
        seen.setdefault(config["name"], []).append(tuple(x))
    time.sleep(config.get("seconds", 0))
    if x[0] > config.get("limit", math.inf):
        raise ArithmeticError("The solver has diverged.")
    return [[exponential(x, {})[0][0] + offsets.get(config["name"], 0) * x[2]]]


def tally(x, config):
    """The calls under a name, and their distinct inputs. The input changes that model."""
    with lock:
        offsets[config["name"]], own = x[0], seen.get(config["name"], [])
        return [[len(own), len(set(own))]]


def with_profile(x, config):
    return [[0.0] * config["n"], *exponential(x, config)]


MODELS = [
    Model("counted", [3], [1], counted),
    Model("tally", [1], [2], tally),
    Model("with_profile", [3], None, with_profile),
    Model("exponential", [1, 2], [1], exponential),
    Model("moments", [3], [2, 1], lambda x, _: [[x[0] * x[2], x[0] ** 2], [x[1] + x[2]]]),
    Model("crowded", [2], [1], crowded),
    Model("peak", [1], [1], peak),
    Model("failing", [6], [1], failing),
    Model("logarithm", [1], [1], lambda x, _: [[math.log(x[0])]]),
    Model("last", [2], [1], lambda x, _: [[float(x[-2] + x[-1] > 0.5)]]),
    Model("idle", [1], [1], None),
]

if __name__ == "__main__":
    web.run_app = partial(web.run_app, host="127.0.0.1")  # It would listen on every interface.
    umbridge.serve_models(MODELS, int(sys.argv[1]), max_workers=16)
