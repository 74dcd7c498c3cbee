"""The examples of Chellappa, Feng and Benner's paper, and a flow, as stock pyMOR models."""

from .burgers import burgers, burgers_benchmark
from .flow import channel_flow, channel_flow_benchmark
from .thermal_block import thermal_block, thermal_block_benchmark
from .toy import toy_function

__all__ = [
    "burgers",
    "burgers_benchmark",
    "channel_flow",
    "channel_flow_benchmark",
    "thermal_block",
    "thermal_block_benchmark",
    "toy_function",
]
