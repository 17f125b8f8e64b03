"""A user's copy of the second release's conf/config.yaml names Hydra's callback by this module."""

from mdfem.cli.composition.compose import CarryOn as CarryOn
