"""Standard test functions of computer experiments, with their usual uniform inputs.

They are as in the Virtual Library of Simulation Experiments of Surjanovic and Bingham.
"""

import numpy as np


def otl_circuit(rb1, rb2, rf, rc1, rc2, beta):
    base, gain = 12 * rb2 / (rb1 + rb2), beta * (rc2 + 9)
    return ((base + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


def wing_weight(area, fuel, aspect, sweep, pressure, taper, thickness, load, weight, paint):
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loads = fuel**0.0035 * pressure**0.006 * (load * weight) ** 0.49
    return 0.036 * area**0.758 * shape * loads + area * paint


def piston(mass, area, volume, spring, pressure, ambient, gas):
    force, work = pressure * area + 19.62 * mass - spring * volume / area, pressure * volume
    work = work * ambient / gas
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * work) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * work / swept**2))


RANGES = {
    otl_circuit: [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)],
    borehole: [
        *[(0.05, 0.15), (100, 50000), (63070, 115600), (990, 1110)],
        *[(63.1, 116), (700, 820), (1120, 1680), (9855, 12045)],
    ],
    wing_weight: [
        *[(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45)],
        *[(0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)],
    ],
    piston: [
        *[(30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000)],
        *[(90000, 110000), (290, 296), (340, 360)],
    ],
}
