"""The figures that Chellappa, Feng and Benner report in the tables of their paper. For display only."""

from typing import NamedTuple


class Figures(NamedTuple):
    subsample: int
    test_error: float
    basis: int
    iterations: int
    seconds: float


# Table 1, by index among the 100 viscosities.
GREEDY_PICKS = {0: 14, 1: 1, 2: 1, 3: 1, 5: 1, 99: 1}
PIVOTS = (0, 1, 2, 3, 5, 10, 18, 31, 74, 99)

_BURGERS = {"fixed set": Figures(100, 2.07e-8, 32, 19, 505.47)}
_BLOCK = {"fixed set": Figures(216, 9.78e-4, 74, 53, 694.73)}

# Tables 2 to 6. A row's label is its selector and its cut-off.
FIGURES = {
    2: _BURGERS
    | {
        "QDEIM 1e-4": Figures(7, 4.22e-7, 31, 17, 91.00),
        "KDEIM 1e-4": Figures(7, 4.15e-7, 30, 17, 91.16),
        "QR 1e-4": Figures(8, 3.43e-8, 31, 17, 94.90),
        "QDEIM 1e-6": Figures(11, 1.87e-8, 31, 18, 110.10),
        "KDEIM 1e-6": Figures(11, 1.87e-8, 31, 18, 110.35),
        "QR 1e-6": Figures(12, 3.43e-8, 31, 17, 109.54),
        "QDEIM 1e-8": Figures(15, 1.87e-8, 31, 18, 125.07),
        "KDEIM 1e-8": Figures(15, 1.84e-8, 31, 18, 125.59),
        "QR 1e-8": Figures(15, 3.28e-8, 31, 17, 120.53),
    },
    3: _BURGERS
    | {
        "QDEIM 1e-4": Figures(7, 4.22e-7, 31, 17, 90.78),
        "KDEIM 1e-4": Figures(7, 3.43e-7, 30, 16, 88.52),
        "QR 1e-4": Figures(8, 3.43e-8, 31, 17, 94.58),
        "QDEIM 1e-6": Figures(11, 1.87e-8, 31, 18, 110.12),
        "KDEIM 1e-6": Figures(11, 5.96e-8, 31, 18, 110.10),
        "QR 1e-6": Figures(12, 3.43e-8, 31, 17, 109.55),
        "QDEIM 1e-8": Figures(15, 1.87e-8, 31, 18, 145.22),
        "KDEIM 1e-8": Figures(15, 2.59e-8, 30, 16, 135.82),
        "QR 1e-8": Figures(15, 3.28e-8, 31, 17, 120.27),
    },
    4: _BLOCK
    | {
        "QDEIM 1e-10": Figures(19, 1.10e-3, 64, 42, 121.36),
        "KDEIM 1e-10": Figures(19, 2.10e-3, 64, 43, 123.27),
        "QR 1e-10": Figures(20, 6.45e-4, 66, 44, 126.35),
    },
    5: _BLOCK
    | {
        "QDEIM 1e-10": Figures(19, 1.10e-3, 65, 45, 121.58),
        "KDEIM 1e-10": Figures(19, 9.36e-4, 62, 40, 110.13),
        "QR 1e-10": Figures(20, 1.60e-3, 57, 35, 73.38),
    },
    6: _BLOCK
    | {
        "Gappy eigenvector 1e-10": Figures(38, 9.91e-4, 70, 47, 177.51),
        "Gappy clustering 1e-10": Figures(38, 7.96e-4, 62, 40, 151.39),
    },
}
